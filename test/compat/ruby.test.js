import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { tempDir } from '../support/files.js';
import { ENGINES, HAS_RUBY, app, checkEngine, showing } from '../support/ruby.js';
import { compareWithH2o } from './harness.js';

const root = tempDir({
  'a.txt': 'a',
  'admin/b.txt': 'b',
  'users': `ann:{SHA}${createHash('sha1').update('secret').digest('base64')}\n`,
});
const RULES = `require "htpasswd.rb"
acl {
  deny { path.start_with?("/admin") }
  redirect("/new", 301) { path =~ /moved/ && method == "GET" }
  respond(503, { "x-why" => "busy" }, ["later"]) { header("X-Mode") == "busy" || user_agent.match(/bot/i) }
  respond(200, {}, ["known"]) { addr == "192.0.2.1" }
  use(Htpasswd.new("${join(root, 'users')}", "realm")) { header("x-ask") != "" }
}`;
const rulesAt = (mount) => [
  `${mount}/a.txt`,
  `${mount}/admin/b.txt`,
  `${mount}/was/moved`,
  { path: `${mount}/a.txt`, headers: { 'x-mode': 'busy' } },
  { path: `${mount}/a.txt`, headers: { 'user-agent': 'A BOT' }, h2: true },
  { path: `${mount}/a.txt`, headers: { 'x-forwarded-for': '192.0.2.1' } },
  { path: `${mount}/a.txt`, headers: { 'x-ask': '1' } },
  { path: `${mount}/a.txt`, headers: { 'x-ask': '1' }, auth: 'ann:secret' },
  ...['/%61dmin', '//admin', '/x/../admin'].map((path) => ({
    path: `${mount}${path}/b.txt`,
    mask: statusAlone,
    differs: { in: ['status'], because: "`acl`'s `path` is the decoded, normalised path" },
  })),
  {
    path: `${mount}/none`,
    headers: { 'x-forwarded-for': '192.0.2.1, 203.0.113.9' },
    mask: statusAlone,
    differs: { in: ['status'], because: 'reads it from the right' },
  },
];

/** H2O does not know `mruby.compile`. */
async function forEngine(server, engine, { paths, ...settings }) {
  if (server === 'h2o') return { paths, ...settings };
  const config = { ...settings, 'mruby.compile': engine === 'compiled', 'hosts': { default: { paths } } };
  await checkEngine({ listen: 0, ...config }, engine);
  return { paths, ...settings, 'mruby.compile': engine === 'compiled' ? 'ON' : 'OFF' };
}

function statusAlone(response) {
  Object.assign(response, { headers: {}, body: '' });
}

const ENV =
  showing(`env.keys.sort.reject { |key| %w[REMOTE_PORT SERVER_PORT SERVER_SOFTWARE REQUEST_URI rack.early_hints rack.errors rack.input].include?(key) || key.start_with?("h2o.") }
  .map { |key| "#{key}=#{env[key]}" }.join("\\n")`);

for (const engine of HAS_RUBY ? ENGINES : ['compiled']) {
  compareWithH2o(
    `Ruby handlers, ${engine}`,
    ({ name, port }) =>
      forEngine(name, engine, {
        setenv: { COLOUR: 'blue' },
        paths: {
          '/v': { 'mruby.handler': RULES, 'file.dir': root },
          '/env': ENV,
          '/slash/': ENV,
          '/echo': app('[200, {}, [env["rack.input"].read]]'),
          '/headers': app(
            '[201, { "X-A" => "1\\n2", "x-number" => 1, "x-empty" => "", "content-length" => "2" }, ["a", 1, "c"]]',
          ),
          '/stream': app('body = Object.new; def body.each; yield "a"; yield "b"; end; [200, {}, body]'),
          '/pass': { ...app('[399, { "x-kept" => "1" }, []]'), 'file.dir': root },
          '/raise': app('raise "no"'),
          '/json': showing(
            'JSON.generate(JSON.parse(\'{"a":["é",1.5,null]}\')) + { "a" => [1, nil], :b => "c" }.to_s + "é".size.to_s',
          ),
          '/digest': showing('Digest::SHA1.hexdigest("a") + Digest::HMAC.hexdigest("a", "key", Digest::SHA1)'),
          '/fetch': app(`http_request("http://127.0.0.1:${port}/echo", method: "POST", body: "sent").join`),
          '/unreachable': app('http_request("http://127.0.0.1:1/").join'),
          '/dos': {
            'mruby.handler':
              'require "dos_detector.rb"\nDoSDetector.new({ :strategy => DoSDetector::CountingStrategy.new({ ' +
              ':threshold => 2, :period => 1000000 }) })',
          },
          '/divide': showing('7 / 2'),
        },
      }),
    [
      ...rulesAt('/v'),
      ...['/env', '/env/a%20b/../c?d=%20', '/x/../%65nv/y', '/slash/', '/slash/a'].map((path) => ({
        path,
        mask: (response) => delete response.headers['content-length'],
      })),
      {
        path: '/env',
        method: 'POST',
        body: 'abc',
        headers: { 'content-type': 'a/b', 'x-two': ['1', '2'], 'cookie': 'a=1' },
        h2: true,
      },
      { path: '/echo', method: 'PUT', body: Buffer.from([0, 255, 128, 10]) },
      '/headers',
      '/stream',
      '/pass/a.txt',
      '/pass/none',
      '/raise',
      '/json',
      '/digest',
      '/fetch',
      '/dos',
      '/dos',
      {
        path: '/unreachable',
        mask: (response) => ['content-length', 'transfer-encoding'].forEach((name) => delete response.headers[name]),
      },
      { path: '/divide', differs: { in: ['body', 'content-length'], because: 'The language is CRuby 4.0' } },
    ],
  );
}
