// The examples of H2O's manual and of its 1.7 announcement, as they are written there, through the built command.
// Only placeholders are filled in, and each stands on a host of its own.
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { request } from '../../support/clients.js';
import { startApplication } from '../../support/fastcgi.js';
import { tempDir } from '../../support/files.js';
import { runH2o, startH2o, writeConfig } from '../../support/h2o.js';
import { checkEngine, inBothEngines, startBackend } from '../../support/ruby.js';
import { until } from '../../support/wait.js';

const root = tempDir({ 'index.html': 'home', 'a.css': 'css', 'admin/index.html': 'admin' });
const secrets = tempDir({ '.htpasswd': `ann:{SHA}${createHash('sha1').update('secret').digest('base64')}\n` });

const examples = ({ backend, fastcgi, logs }) => ({
  'reverse-proxy': String.raw`
mruby.handler: |
  Proc.new do |env|
    # copy headers
    headers = {}
    env.each do |key, value|
      if /^HTTP_/.match(key)
        headers[$'] = value
      end
    end
    # issue the request
    http_request(
      "${backend}#{env["REQUEST_URI"]}",
      method:  env["REQUEST_METHOD"],
      headers: headers,
      body:    env["rack.input"],
    ).join
  end`,
  'basic-auth': String.raw`
mruby.handler: |
  require "#{$H2O_ROOT}/share/h2o/mruby/htpasswd.rb"
  Htpasswd.new("${secrets}/.htpasswd", "realm-name")
file.dir: ${root}`,
  'acl': String.raw`
mruby.handler: |
  acl {
    allow { addr == "127.0.0.1" }
    deny { user_agent.match(/curl/i) && ! addr.start_with?("192.168.") }
    respond(503, {}, ["Service Unavailable"]) { addr == "203.0.113.66" }
    redirect("https://example.com/", 301) { path =~ /moved/ }
    use Htpasswd.new("${secrets}/.htpasswd", "realm") { path.start_with?("/admin") }
  }
file.dir: ${root}`,
  'valid-acl': String.raw`
mruby.handler: |
  acl {
    allow { addr == "127.0.0.1" }
    deny
  }
file.dir: ${root}`,
  'blocks': String.raw`
mruby.handler: |
  require "trie_addr.rb"
  trie = TrieAddr.new.add(["192.168.0.0/16", "172.16.0.0/12"])
  acl {
    allow { trie.match?(addr) }
    deny
  }
file.dir: ${root}`,
  'hello': String.raw`
mruby.handler: |
  Proc.new do |env|
    [200, {'content-type' => 'text/plain'}, ["Hello world\n"]]
  end`,
  'restrict': String.raw`
trusted-proxies: 127.0.0.1
mruby.handler: |
  lambda do |env|
    if /\A192\.168\./.match(env["REMOTE_ADDR"])
      return [399, {}, []]
    end
    [403, {'content-type' => 'text/plain'}, ["access forbidden\n"]]
  end
file.dir: ${root}`,
  'delegate': String.raw`
reproxy: ON
mruby.handler: |
  lambda do |env|
    if /\/user\/([^\/]+)/.match(env["PATH_INFO"])
      return [307, {"x-reproxy-url" => "/user.php?user=#{$1}"}, []]
    end
    return [399, {}, []]
  end
proxy.reverse.url: ${backend}`,
  'cache-control': String.raw`
mruby.handler: |
  Proc.new do |env|
    headers = {}
    if /\.(css|js)\z/.match(env["PATH_INFO"])
      headers["cache-control"] = "max-age=86400"
    end
    [399, headers, []]
  end
file.dir: ${root}`,
  'push': String.raw`
mruby.handler: |
  Proc.new do |env|
    push_paths = []
    # push css and js when request is to dir root or HTML
    if /(\/|\.html)\z/.match(env["PATH_INFO"])
      push_paths << ["/css/style.css", "style"]
      push_paths << ["/js/app.js", "script"]
    end
    [399, push_paths.empty? ? {} : {"link" => push_paths.map{|p| "<#{p[0]}>; rel=preload; as=#{p[1]}"}.join("\n")}, []]
  end
fastcgi.connect: { host: 127.0.0.1, port: ${fastcgi} }`,
  'client': String.raw`
mruby.handler: |
  Proc.new do |env|
    req = http_request("${backend}")
    status, headers, body = req.join
    [status, headers, body]
  end`,
  'logging': String.raw`
mruby.handler: |
  Proc.new do |env|
    input = env["rack.input"] ? env["rack.input"].read : '{"default": "true"}'
    parsed_json = JSON.parse(input)
    parsed_json["time"] = Time.now.to_i
    logdata = parsed_json.to_s
    [204, {"x-fallthru-set-POSTDATA" => logdata}, []]
  end
access-log:
  path: ${logs}/access-log.json
  escape: json
  format: '{"POST": %{POSTDATA}e}'`,
});

/** The first example's first line is line 7. */
function configOf(byHost, more = '') {
  const hosts = Object.entries(byHost).map(
    ([name, text]) => `  ${name}:\n    paths:\n      "/":${text.replaceAll('\n', '\n        ')}\n`,
  );
  return writeConfig(`listen: { host: 127.0.0.1, port: 0 }\nnum-threads: 1\nhosts:\n${hosts.join('')}${more}`);
}

inBothEngines(({ engine, test }) => {
  const logs = tempDir();
  chmodSync(logs, 0o777);
  let server;
  const closers = [];
  test.serial.before(async () => {
    const backend = await startBackend(async (incoming, response) => {
      const body = Buffer.concat(await incoming.toArray());
      response
        .writeHead(200, { 'x-backend': 'yes' })
        .end(`${incoming.method} ${incoming.url} ${incoming.headers['user-agent']} ${body}`.trim());
    });
    closers.push(backend.close);
    const application = await startApplication(null);
    closers.push(application.close);
    const hosts = examples({ backend: backend.url, fastcgi: application.connect, logs });
    const file = configOf(hosts, engine === 'compiled' ? '' : 'mruby.compile: OFF\n');
    await checkEngine(file, engine);
    server = await startH2o(null, ['-c', file]);
  });
  test.after.always(async () => {
    await server?.stop();
    await Promise.all(closers.map((close) => close()));
  });

  const get = (host, path, { from, agent, ...options } = {}) =>
    request(server.url, path, {
      ...options,
      headers: { host, ...(from && { 'x-forwarded-for': from }), ...(agent && { 'user-agent': agent }) },
    });

  test('a reverse proxy', async (t) => {
    t.like(await get('reverse-proxy', '/a?b', { method: 'PUT', agent: 'me', body: 'data' }), {
      text: 'PUT /a?b me data',
      headers: { 'x-backend': 'yes' },
    });
  });

  test('Basic authentication', async (t) => {
    t.like(await get('basic-auth', '/'), { status: 401, headers: { 'www-authenticate': 'Basic realm="realm-name"' } });
    t.is((await get('basic-auth', '/', { auth: 'ann:secret' })).text, 'home');
  });

  test('access control', async (t) => {
    t.is((await get('acl', '/admin/', { agent: 'curl' })).text, 'admin');
    t.is((await get('acl', '/', { from: '203.0.113.1', agent: 'CURL/8' })).status, 403);
    t.like(await get('acl', '/', { from: '203.0.113.66' }), { status: 503, text: 'Service Unavailable' });
    t.like(await get('acl', '/was/moved', { from: '192.168.0.1', agent: 'curl' }), {
      status: 301,
      headers: { location: 'https://example.com/' },
    });
    t.is((await get('acl', '/admin/', { from: '203.0.113.1', auth: 'ann:secret' })).text, 'admin');
    // Ruby gives the last block to `new`.
    t.is((await get('acl', '/', { from: '203.0.113.1' })).status, 401);
    t.regex(server.output(), /h2o\.conf:\d+:\d+: warning: Ruby gives this block to Htpasswd.new/);
  });

  test('the valid acl', async (t) => {
    t.deepEqual(
      [(await get('valid-acl', '/')).status, (await get('valid-acl', '/', { from: '203.0.113.1' })).status],
      [200, 403],
    );
  });

  test('address blocks', async (t) => {
    t.deepEqual(
      [
        (await get('blocks', '/', { from: '172.31.0.1' })).status,
        (await get('blocks', '/', { from: '172.32.0.1' })).status,
      ],
      [200, 403],
    );
  });

  test('hello world', async (t) => {
    t.like(await get('hello', '/'), { status: 200, text: 'Hello world\n', headers: { 'content-type': 'text/plain' } });
  });

  test('restricting access to 192.168.', async (t) => {
    t.like(await get('restrict', '/'), { status: 403, text: 'access forbidden\n' });
    t.is((await get('restrict', '/', { from: '192.168.1.1' })).text, 'home');
  });

  test('rewriting a URL with delegation', async (t) => {
    t.is((await get('delegate', '/user/ann', { agent: 'me' })).text, 'GET /user.php?user=ann me');
  });

  test('cache-control for some files', async (t) => {
    t.like(await get('cache-control', '/a.css'), { text: 'css', headers: { 'cache-control': 'max-age=86400' } });
    t.like(await get('cache-control', '/'), { text: 'home', headers: { 'cache-control': undefined } });
  });

  test('pushing assets', async (t) => {
    t.like(await get('push', '/'), {
      status: 200,
      headers: { link: '</css/style.css>; rel=preload; as=style, </js/app.js>; rel=preload; as=script' },
    });
    t.like(await get('push', '/a.png'), { status: 200, headers: { link: undefined } });
  });

  test('the HTTP client', async (t) => {
    t.like(await get('client', '/any'), { text: 'GET / undefined', headers: { 'x-backend': 'yes' } });
  });

  test('logging a request body', async (t) => {
    t.like(await get('logging', '/', { method: 'POST', body: '{"a":1}' }), {
      status: 204,
      headers: { 'x-fallthru-set-postdata': undefined },
    });
    await get('logging', '/');
    const file = join(logs, 'access-log.json');
    await until(() => existsSync(file) && readFileSync(file, 'utf8').split('\n').length === 3);
    t.is(
      readFileSync(file, 'utf8').replace(/\d{10}/g, 'T'),
      String.raw`{"POST": {\"a\"=>1, \"time\"=>T}}
{"POST": {\"default\"=>\"true\", \"time\"=>T}}
`,
    );
  });
});

const IGNORED = String.raw`
mruby.handler: |
  acl {    # this block will be ignored!
    allow { addr == "127.0.0.1" }
    deny
  }
  proc {|env| [399, {}, []}
file.dir: ${root}`;
const MISCONFIGURATIONS = {
  'two acl blocks': [
    String.raw`
mruby.handler: |
  acl {    # this block will be ignored!
    allow { addr == "127.0.0.1" }
  }
  acl {
    deny
  }
file.dir: ${root}`,
    /h2o\.conf:11:11: error: acl can be called only once/,
  ],
  'an ignored acl, with the bracket that the manual leaves out': [
    IGNORED.replace('[]}', '[]]}'),
    /h2o\.conf:8:11: error: the result of this acl would be ignored/,
  ],
  'an ignored acl, as printed': [IGNORED, /h2o\.conf:12:\d+: error: Ruby syntax error/],
};
for (const [title, [text, message]] of Object.entries(MISCONFIGURATIONS)) {
  ava(`serve and check-config refuse ${title}`, async (t) => {
    const file = configOf({ default: text });
    for (const command of ['serve', 'check-config']) {
      const { exitCode, all } = await runH2o([command, '-c', file], { all: true });
      t.is(exitCode, 78);
      t.regex(all, message);
    }
  });
}
