// Handlers in both engines: what they are given, and what becomes of what they return.
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { H2O_ROOT } from '../../../dist/core/system/root.js';
import { rawConnection, rawExchange } from '../../support/clients.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { noHttp3 } from '../../support/http3.js';
import { app, inBothEngines, onlyInVm, showing, startRubySite } from '../../support/ruby.js';
import { PROTOCOLS, versionOf } from '../../support/site.js';
import { until } from '../../support/wait.js';

const ENV = 'env.select { |_, value| String === value }.to_json';
const root = tempDir({
  'page.txt': 'from a file',
  'app.rb':
    'require_relative "lib/greeting"\nproc { [200, {}, [GREETING, " ", File.basename(__FILE__), " ", ' +
    '(require_relative "lib/greeting").to_s]] }\n',
  'lib/greeting.rb': 'GREETING = "grüß"\n',
});
symlinkSync(join(root, 'page.txt'), join(root, 'link'));
process.env.H2O_TEST_VARIABLE = 'from the environment';
process.env.TZ = 'America/New_York';

inBothEngines(({ engine, test, vmTest }) => {
  let site;
  test.before(async () => {
    site = await startRubySite(null, engine, {
      'http3': true,
      'temp-buffer-threshold': 100_000,
      'mruby.timeout': 100,
      'paths': {
        '/env': showing(ENV),
        '/slash/deep/': showing(ENV),
        '/echo': app('[200, {}, [env["rack.input"].read]]'),
        '/input': showing(`i = env["rack.input"]; b = +"old"
      [i.gets, i.read(2), i.read(1, b), b, i.read(0), i.read, i.read, i.read(1), i.gets, i.rewind && i.to_a].to_json`),
        '/lines': showing('env["rack.input"].map(&:bytesize).to_json'),
        '/no-input': showing('env["rack.input"]&.read.inspect'),
        '/headers': app(
          '[201, { "Set-Cookie" => "a=1\\nb=2", "x-list" => [1, 2], x_symbol: :yes, "x-text" => "a\\r\\0b" }, [1, ' +
            ':a, "é", "\\xc3\\xa9"]]',
        ),
        '/characters': onlyInVm(app('[200, {}, ["é", "\\u00e9"]]')),
        '/pairs': app('[200, [["x-a", "1"], ["x-a", "2"]], nil]'),
        '/length': app(
          '[200, { "content-length" => env["QUERY_STRING"] }, env["REQUEST_METHOD"] == "HEAD" ? [] : ["abcdef"]]',
        ),
        '/length-stream': app(
          '[200, { "content-length" => env["QUERY_STRING"] }, Enumerator.new { |out| 3.times { out << "ab" } }]',
        ),
        '/pass': {
          ...app('[399, { "link" => "</a>\\n</b>", "x-fallthru-set-my-name" => "v" }, ["unsent"]]'),
          'mruby.handler-file': join(tempDir({ 'a.rb': showing(ENV)['mruby.handler'] }), 'a.rb'),
        },
        '/read-then-pass': {
          ...app('env["rack.input"].read; [399, {}, []]'),
          'mruby.handler-file': join(tempDir({ 'a.rb': 'proc { |env| [200, {}, env["rack.input"]] }' }), 'a.rb'),
        },
        '/hints': app('env["rack.early_hints"].call("link" => "</a.css>; rel=preload"); [200, {}, ["done"]]'),
        '/steps': app('[200, {}, Enumerator.new { |out| out << "first"; sleep 0.01 until $go; out << "second" }]'),
        '/go': showing('$go = true'),
        '/endless': app(`body = Object.new
      def body.each = loop { $written += 1; yield "x" * 65536 }
      def body.close = ($closed = true)
      $written, $closed = 0, false
      [200, {}, body]`),
        '/progress': showing('[$written, $closed].to_json'),
        '/broken-stream': app('[200, {}, Enumerator.new { |out| out << "start"; raise "in the body" }]'),
        '/raise': { 'mruby.handler': 'def inner = raise(ArgumentError, "bad\\nnews")\nproc { inner }' },
        '/bad':
          app(`{ "nil" => nil, "status" => [103, {}, []], "headers" => [200, nil, []], "body" => [200, {}, "text"], "name" => [200, { "a b" => "c" }, []],
      "stream-name" => [200, { "a:" => "c" }, 1..], "huge" => [200, { "a" => "x" * 600_000 }, []] }.fetch(env["QUERY_STRING"])`),
        '/exit': onlyInVm(app('exit')),
        '/recurse': {
          'mruby.handler':
            'def plain = plain\ndef blocks = [1].each { blocks }\nproc { |env| env["QUERY_STRING"] == "plain" ? plain : blocks }',
        },
        '/first': { 'mruby.handler': 'count = 0\nSHARED = "shared"\nproc { [200, {}, [(count += 1).to_s]] }' },
        '/second': {
          'mruby.handler':
            'seen = (count = count).inspect\ncount = 100\nproc { [200, {}, ["#{seen} #{count} #{SHARED}"]] }',
        },
        '/file': { 'mruby.handler-file': join(root, 'app.rb') },
        '/old-name': { 'mruby.handler_path': join(tempDir({ 'a.rb': '\uFEFFproc { [200, {}, ["old"]] }' }), 'a.rb') },
        '/json': showing(
          'v = JSON.parse(env["rack.input"].read); "é" + v["k"][0] + JSON.generate(v) + v.to_json + v.to_s',
        ),
        '/digest': showing(
          '[Digest::MD5.hexdigest("a"), Digest::SHA256.hexdigest("a"), Digest::HMAC.hexdigest("a", "k" * 100, ' +
            'Digest::SHA1)].to_json',
        ),
        '/time': showing('[Time.now.to_i, Time.at(0).to_s, Time.local(2020, 7, 1).to_i, Time.utc(2020).hour].to_json'),
        '/files': onlyInVm(
          showing(`d = "${root}"
      File.write("#{d}/new", "a\\xff"); File.open("#{d}/new", "a") { |f| f << "b" }; File.rename("#{d}/new", "#{d}/moved")
      [File.read("#{d}/link"), File.open("#{d}/page.txt") { |f| f.seek(5); f.read(1) }, File.size("#{d}/moved"), Dir.children("#{d}/lib"),
       File.directory?("#{d}/lib"), (File.read("#{d}/none") rescue $!.class), File.exist?("/usr/bin/env")].to_json`),
        ),
        '/globals': showing('[ENV["H2O_TEST_VARIABLE"], $H2O_ROOT].to_json'),
        '/standard': onlyInVm(
          showing(
            'require "uri"; [URI.decode_www_form_component("a%20b"), (begin; ' +
              'require "none"; rescue LoadError; $!.class; end)].to_json',
          ),
        ),
        '/errors': showing('env["rack.errors"].puts "a note\\e[0m"'),
        '/fibers': onlyInVm(
          showing('e = Enumerator.new { |out| 2.times { |i| sleep 0.001; out << i } }; [e.next, e.next]'),
        ),
        '/held': onlyInVm(
          showing(`n = env["QUERY_STRING"]; others = Enumerator.new { |out| out << [1, 2].map { |i| out << i; "#{n}:#{i}" } }
      parts = [1, 2].map { |i| others.next; sleep 0.001; GC.start; 2000.times { [i, "junk"] }; "#{n}-#{i}" }
      [parts, others.next].to_json`),
        ),
        '/loaded': { 'mruby.handler': 'sleep 0.001\nproc { [200, {}, ["slept"]] }' },
      },
    });
  });
  test.after.always(() => site?.close());

  const json = async (path, options) => JSON.parse((await site.get(path, options)).text);
  const logged = (pattern) => until(() => site.errors.find((line) => pattern.test(line)), String(pattern));

  for (const protocol of noHttp3 === null ? [...PROTOCOLS, 'HTTP/3'] : PROTOCOLS) {
    test(`env describes the request, over ${protocol}`, async (t) => {
      const headers = { 'host': 'example.test', 'content-type': 'a/b', 'x-two': ['1', '2'] };
      const { REMOTE_PORT, SERVER_SOFTWARE, ...env } = JSON.parse(
        (await site.client(protocol)('/env/a%20b?c=%20', { method: 'POST', headers, body: 'abc' })).text,
      );
      t.regex(`${REMOTE_PORT} ${SERVER_SOFTWARE}`, /^\d+ h2o\//);
      t.like(env, {
        'REQUEST_METHOD': 'POST',
        'SCRIPT_NAME': '/env',
        'PATH_INFO': '/a%20b',
        'QUERY_STRING': 'c=%20',
        'REQUEST_URI': '/env/a%20b?c=%20',
        'SERVER_NAME': 'default',
        'SERVER_PROTOCOL': versionOf(protocol),
        'SERVER_ADDR': '127.0.0.1',
        'REMOTE_ADDR': '127.0.0.1',
        'HTTP_HOST': 'example.test',
        'SERVER_PORT': String(protocol === 'HTTP/1' ? site.port : site.tlsPort),
        'rack.url_scheme': protocol === 'HTTP/1' ? 'http' : 'https',
        'CONTENT_LENGTH': '3',
        'CONTENT_TYPE': 'a/b',
        'HTTP_X_TWO': '1, 2',
      });
    });

    test(`bodies keep every byte, in memory or spooled, over ${protocol}`, async (t) => {
      for (const size of [1, 65_536, 65_537, 262_145, 3_000_000]) {
        const body = patternBytes(size);
        const response = await site.client(protocol)('/echo', {
          method: 'POST',
          body: size % 2 ? Readable.from([body]) : body,
        });
        t.true(response.body.equals(body), `${size} bytes`);
        t.is(response.headers['content-length'], String(size));
      }
    });
  }

  test('REQUEST_URI, which handlers pass to backends, names the path that was matched', async (t) => {
    t.is((await json('//env/x/..//a%2Fb?//')).REQUEST_URI, '/env/a%2Fb?//');
  });

  test('PATH_INFO is raw, and relative to the mount however that was spelt', async (t) => {
    const cases = {
      '/env': '',
      '/env/': '/',
      '/%65nv/a/../b': '/a/../b',
      '/x/../env//a': '//a',
      '//env%2Fa': '/a',
      '/env/../env/a': '/a',
      '/slash/deep/': '/',
      '/slash/./deep/a%2fb': '/a%2fb',
    };
    for (const [path, expected] of Object.entries(cases))
      t.like(
        await json(path),
        { SCRIPT_NAME: path.includes('deep') ? '/slash/deep' : '/env', PATH_INFO: expected },
        path,
      );
  });

  test('a header with underscores cannot stand in for one with dashes', async (t) => {
    const lines =
      'X_Role: forged\r\nX-Role: real\r\nX_Role: forged\r\nApi_Key: k\r\nCookie: a\r\nCookie: b\r\nContent_Length: 9\r\n';
    const env = JSON.parse((await rawExchange(site.port, `GET /env HTTP/1.0\r\n${lines}\r\n`)).split('\r\n\r\n')[1]);
    t.like(env, { HTTP_X_ROLE: 'real', HTTP_API_KEY: 'k', HTTP_COOKIE: 'a; b', CONTENT_LENGTH: undefined });
  });

  test('rack.input reads as Rack says', async (t) => {
    t.deepEqual(await json('/input', { method: 'POST', body: 'ab\ncdefg' }), [
      'ab\n',
      'cd',
      'e',
      'e',
      '',
      'fg',
      '',
      null,
      null,
      ['ab\n', 'cdefg'],
    ]);
    t.deepEqual(
      await json('/lines', { method: 'POST', body: `${'a'.repeat(65_535)}\n${'b'.repeat(70_000)}\n\nc` }),
      [65_536, 70_001, 1, 1],
    );
    t.is((await site.get('/no-input')).text, 'nil');
    t.is((await site.get('/no-input', { method: 'POST' })).text, '""');
  });

  test('the next handler gets the whole body after one has read it', async (t) => {
    const body = patternBytes(200_000);
    t.true((await site.get('/read-then-pass', { method: 'PUT', body })).body.equals(body));
  });

  test('each line of a header value is a field, and no byte can start another', async (t) => {
    const { status, headers, text } = await site.get('/headers');
    t.deepEqual([status, text], [201, '1aéé']);
    t.like(headers, { 'set-cookie': ['a=1', 'b=2'], 'x-list': '1, 2', 'x_symbol': 'yes', 'x-text': 'a  b' });
    t.like(await site.get('/pairs'), { headers: { 'x-a': '1, 2' }, text: '' });
  });

  vmTest('a body may mix bytes and characters', async (t) => {
    t.is((await site.get('/characters')).text, 'éé');
  });

  test('a Content-Length cuts the body, and cannot promise more than there is', async (t) => {
    t.like(await site.get('/length?2'), { text: 'ab', headers: { 'content-length': '2' } });
    t.like(await site.get('/length?20'), { text: 'abcdef', headers: { 'content-length': '6' } });
    t.like(await site.get('/length?20', { method: 'HEAD' }), { text: '', headers: { 'content-length': '20' } });
    t.is((await site.get('/length-stream?3')).text, 'aba');
    await t.throwsAsync(site.get('/length-stream?7'));
  });

  test('399 keeps its headers, and x-fallthru-set- sets a variable', async (t) => {
    const { headers, text } = await site.get('/pass');
    t.like(headers, { 'link': '</a>, </b>', 'x-fallthru-set-my-name': undefined });
    t.is(JSON.parse(text).MY_NAME, 'v');
  });

  test('rack.early_hints sends a 103', async (t) => {
    t.like(await site.client('HTTP/2')('/hints'), {
      text: 'done',
      informational: [{ status: 103, headers: { link: '</a.css>; rel=preload' } }],
    });
  });

  test('a body is sent as it is made, and sleep holds up no other request', async (t) => {
    const connection = rawConnection(site.port);
    connection.write('GET /steps HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
    t.notRegex(await connection.waitFor(/first/), /second/);
    await site.get('/go');
    t.regex(await connection.closed, /second\r\n0\r\n\r\n$/);
  });

  test('an endless body waits for its client, and is closed when that leaves', async (t) => {
    const [response] = await once(
      http.get(`${site.url}endless`, { agent: false }).on('error', () => {}),
      'response',
    );
    let last;
    const written = await until(async () => {
      const previous = last;
      [last] = await json('/progress');
      return last === previous && last;
    });
    t.true(written < 1000, `${written} chunks were made for a client that read none`);
    response.on('error', () => {}).destroy();
    await until(async () => (await json('/progress'))[1]);
    t.false(site.errors.some((line) => line.includes('/endless')));
  });

  test('an exception in a body cuts the response off', async (t) => {
    await t.throwsAsync(site.get('/broken-stream'));
    t.truthy(await logged(/in the body \(RuntimeError\)/));
  });

  test('an exception is a 500, with its backtrace in the log alone', async (t) => {
    t.like(await site.get('/raise'), { status: 500, text: 'Internal Server Error' });
    t.regex(
      await logged(/request:\/raise/),
      /bad\\\w+news \(ArgumentError\), from .*:1:in 'Object#inner', from .*:2:in /,
    );
  });

  const BAD = {
    'nil': /returned NilClass/,
    'status': /103 is not the status/,
    'headers': /expected headers/,
    'body': /must respond to each/,
    'name': /"a b" is not a valid header name/,
    'stream-name': /"a:" is not a valid header name/,
    'huge': /headers are too large/,
  };
  for (const [name, message] of Object.entries(BAD)) {
    test(`a response that is not one is a 500 that says why: ${name}`, async (t) => {
      t.is((await site.get(`/bad?${name}`)).status, 500);
      t.regex(await logged(new RegExp(`/bad\\?${name}:`)), message);
    });
  }

  vmTest('exit is a 500', async (t) => {
    t.is((await site.get('/exit')).status, 500);
    t.truthy(await logged(/SystemExit/));
  });

  test('endless recursion is an exception', async (t) => {
    for (const kind of ['plain', 'blocks']) t.is((await site.get(`/recurse?${kind}`)).status, 500);
    t.truthy(await logged(/blocks:stack level too deep/));
  });

  test('handlers have their own local variables, and share constants', async (t) => {
    t.deepEqual(
      [(await site.get('/first')).text, (await site.get('/second')).text, (await site.get('/first')).text],
      ['1', 'nil 100 shared', '2'],
    );
  });

  test('a handler can be a file, which can require others', async (t) => {
    t.is((await site.get('/file')).text, 'grüß app.rb false');
    t.is((await site.get('/old-name')).text, 'old');
  });

  test('JSON mixes with literals and request text', async (t) => {
    t.is(
      (await site.get('/json', { method: 'POST', body: '{"k":["日\\u672c"],"n":{}}' })).text,
      `é日本${'{"k":["日本"],"n":{}}'.repeat(2)}{"k"=>["\\xE6\\x97\\xA5\\xE6\\x9C\\xAC"], "n"=>{}}`,
    );
  });

  test('no JSON that a client sends is deep enough to crash the VM', async (t) => {
    const post = (depth) =>
      site.get('/json', { method: 'POST', body: `{"k":["a"],"n":${'{"é":'.repeat(depth)}1${'}'.repeat(depth)}}` });
    t.deepEqual([(await post(31)).status, (await post(32)).status, (await post(5000)).status], [200, 500, 500]);
    t.truthy(await logged(/JSON::NestingError/));
  });

  test('Digest needs no require', async (t) => {
    const hex = (hash) => hash.update('a').digest('hex');
    t.deepEqual(await json('/digest'), [
      hex(createHash('md5')),
      hex(createHash('sha256')),
      hex(createHmac('sha1', 'k'.repeat(100))),
    ]);
  });

  test("Time is in the server's zone", async (t) => {
    const before = Math.floor(Date.now() / 1000);
    const [now, ...rest] = await json('/time');
    t.true(now >= before && now <= Date.now() / 1000);
    t.deepEqual(rest, ['1969-12-31 19:00:00 -0500', Date.UTC(2020, 6, 1, 4) / 1000, 0]);
  });

  vmTest("File and Dir reach the server's files, under /usr too", async (t) => {
    t.deepEqual(await json('/files'), ['from a file', 'a', 3, ['greeting.rb'], true, 'Errno::ENOENT', true]);
    t.is(readFileSync(join(root, 'moved'), 'latin1'), 'a\xffb');
  });

  test('ENV and $H2O_ROOT are there', async (t) => {
    t.deepEqual(await json('/globals'), ['from the environment', H2O_ROOT]);
  });

  vmTest('the standard library is there', async (t) => {
    t.deepEqual(await json('/standard'), ['a b', 'LoadError']);
  });

  test('rack.errors is the error log', async (t) => {
    await site.get('/errors');
    t.notRegex(await logged(/^a note/), /\x1b/);
  });

  vmTest('what a waiting handler has half made survives a collection', async (t) => {
    const numbers = [1, 2, 3, 4, 5, 6, 7, 8];
    t.deepEqual(
      await Promise.all(numbers.map((n) => json(`/held?${n}`))),
      numbers.map((n) => [
        [`${n}-1`, `${n}-2`],
        [`${n}:1`, `${n}:2`],
      ]),
    );
  });

  vmTest('a handler can wait inside a fiber of its own', async (t) => {
    t.deepEqual(await Promise.all([1, 2, 3].map(() => json('/fibers'))), [
      [0, 1],
      [0, 1],
      [0, 1],
    ]);
  });

  test('a handler can wait while it loads', async (t) => {
    t.is((await site.get('/loaded')).text, 'slept');
  });
});
