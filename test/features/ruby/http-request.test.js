// `http_request`, `H2O.next` and `H2O.reprocess`.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { makeCertificate } from '../../support/certificates.js';
import { freePort, rawConnection } from '../../support/clients.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { app, inBothEngines, showing, startBackend, startRubySite } from '../../support/ruby.js';
import { until } from '../../support/wait.js';

const LARGE = patternBytes(5_000_000);
const root = tempDir({ 'a.txt': 'file a', 'b.txt': 'file b', 'large.bin': LARGE });
inBothEngines(({ engine, test }) => {
  /** Responses that the tests end themselves, by query. */
  const held = new Map();
  const heldFor = (key, count = 1) =>
    until(() => held.get(key)?.length >= count && held.get(key), `${count} held for ${key}`, 90_000);

  async function answer(request, response) {
    const [path, key] = request.url.split('?');
    if (path === '/hold') return held.set(key, [...(held.get(key) ?? []), response]);
    if (path === '/large') return response.end(LARGE);
    const body = Buffer.concat(await request.toArray());
    if (path === '/echo') return response.end(body);
    response
      .writeHead(202, { 'set-cookie': ['a=1', 'b=2'] })
      .end(
        JSON.stringify({ method: request.method, url: request.url, headers: request.headers, body: body.toString() }),
      );
  }

  let site;
  let backends;
  test.before(async () => {
    const [trusted, other] = [await makeCertificate(), await makeCertificate()];
    backends = await Promise.all([
      startBackend(answer),
      ...[trusted, other].map(({ cert, key }) =>
        startBackend(answer, (listener) => https.createServer({ cert, key }, listener)),
      ),
    ]);
    const { url } = backends[0];
    const hold = `http_request("${url}/hold?#{env["QUERY_STRING"]}")`;
    site = await startRubySite(null, engine, {
      'proxy.ssl.cafile': trusted.ssl['certificate-file'],
      'proxy.timeout.io': 600_000,
      'mruby.timeout': 100,
      'paths': {
        '/options': app(`http_request("${url}/a b?c", method: :PUT, body: ["x", "y"],
      headers: { "USER_AGENT" => "ruby", "x-two" => "1\\n2", "x-text" => "a\\rb", "HOST" => "other", "Content-Length" => "99" }).join`),
        '/parts': showing(
          `s, h, b = http_request("${url}/").join; [s, h["set-cookie"], b.join.equal?(b.join)].to_json`,
        ),
        '/upload': app(`http_request("${url}/echo", method: "POST", body: env["rack.input"]).join`),
        '/relay': app(`${hold}.join`),
        '/relay-large': app(`response = http_request("${url}/large").join; sleep 0.05; response`),
        '/join-large': app(`[200, {}, [http_request("${url}/large").join[2].join]]`),
        '/each': app(
          `body = ${hold}.join[2]; [200, {}, Enumerator.new { |out| body.each { |chunk| out << chunk.upcase } }]`,
        ),
        '/joined': showing(`${hold}.join[2].join`),
        '/two': showing(`[${hold}, ${hold}].map { |each| each.join[2].join }.sort.join`),
        '/forget': showing(`${hold}; "at once"`),
        '/shared': showing(`($shared ||= ${hold}).join[0]`),
        '/url': showing('s, _, b = http_request(env["HTTP_X_URL"]).join; "#{s} #{b.join[0, 18]}"'),
        '/invalid':
          showing(`[["ftp://a/"], ["http://user@a/"], ["${url}", { method: "A B" }], ["${url}", { timeout: 1 }], ["${url}", { body: 1 }]]
      .map { |values| http_request(*values) rescue $!.class }.to_json`),
        '/at-load': { 'mruby.handler': `status, = http_request("${url}/").join\nproc { [200, {}, [status.to_s]] }` },
        '/next': {
          ...app(`env["PATH_INFO"] = env["HTTP_X_PATH"] || env["PATH_INFO"]
        status, headers, body = H2O.next.call(env)
        [status, headers.merge("x-seen" => "yes"), env["QUERY_STRING"] == "up" ? [body.join.upcase] : body]`),
          'header.add': 'x-once: 1',
          'file.dir': root,
        },
        '/next-ruby': {
          ...app('H2O.next.call(env.merge("HTTP_X_ADDED" => "1", "ROLE" => "admin"))'),
          'mruby.handler-file': join(
            tempDir({
              'a.rb': showing('env.values_at("HTTP_X_ADDED", "ROLE").join + env["rack.input"].read')['mruby.handler'],
            }),
            'a.rb',
          ),
        },
        '/next-proxy': { ...app('H2O.next.request(env).join'), 'proxy.reverse.url': url },
        '/reprocess': app('H2O.reprocess.call(env.merge("SCRIPT_NAME" => "", "PATH_INFO" => env["QUERY_STRING"]))'),
        '/files': { 'file.dir': root, 'header.add': 'x-files: 1' },
        '/guarded': { 'mruby.handler': 'acl { deny }', 'file.dir': root },
      },
    });
  });
  test.after.always(() => Promise.all([site?.close(), ...backends.map((backend) => backend.close())]));

  function open(path) {
    const connection = rawConnection(site.port);
    connection.write(`GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
    return connection;
  }

  test('the method, headers and body are sent, and the response can be returned', async (t) => {
    const { status, headers, text } = await site.get('/options');
    t.deepEqual([status, headers['set-cookie']], [202, ['a=1', 'b=2']]);
    t.like(JSON.parse(text), {
      method: 'PUT',
      url: '/a%20b?c',
      body: 'xy',
      headers: {
        'user-agent': 'ruby',
        'x-two': '1, 2',
        'x-text': 'a b',
        'host': `127.0.0.1:${backends[0].port}`,
        'content-length': '2',
      },
    });
    t.deepEqual(JSON.parse((await site.get('/parts')).text), [202, 'a=1\nb=2', true]);
  });

  test('large bodies keep every byte: sent, joined, and returned after some has arrived', async (t) => {
    t.true((await site.get('/upload', { method: 'POST', body: LARGE })).body.equals(LARGE));
    for (const path of ['/join-large', '/relay-large']) t.true((await site.get(path)).body.equals(LARGE), path);
  });

  for (const [path, first] of [
    ['/relay', 'one'],
    ['/each', 'ONE'],
  ]) {
    test(`${path} streams the body as it arrives`, async (t) => {
      const connection = open(`${path}?${path}`);
      const [response] = await heldFor(path);
      response.write('one');
      await connection.waitFor(new RegExp(first));
      response.end('two');
      t.regex(await connection.closed, /two\r\n0\r\n\r\n$/i);
    });

    test(`${path} stops the backend when the client leaves`, async (t) => {
      const connection = open(`${path}?leave${path}`);
      const [response] = await heldFor(`leave${path}`);
      const writing = setInterval(() => response.write('one'), 10);
      t.teardown(() => clearInterval(writing));
      await connection.waitFor(new RegExp(first));
      connection.socket.resetAndDestroy();
      await once(response, 'close');
      t.false(response.writableEnded);
    });
  }

  for (const path of ['/relay', '/each', '/joined']) {
    test(`${path} never passes off a cut body as whole`, async (t) => {
      const outcome = site.get(`${path}?cut${path}`).then(
        ({ status }) => status,
        () => 'cut',
      );
      const [response] = await heldFor(`cut${path}`);
      response.write('part', () => response.socket.end());
      t.is(await outcome, path === '/joined' ? 500 : 'cut');
    });
  }

  test('http_request returns at once, so requests run side by side', async (t) => {
    const result = site.get('/two?two');
    (await heldFor('two', 2)).forEach((response, index) => response.end(String(index)));
    t.is((await result).text, '01');
  });

  test('a request outlives its handler, and a large body that nobody reads is dropped', async (t) => {
    t.is((await site.get('/forget?forget')).text, 'at once');
    const [response] = await heldFor('forget');
    response.on('error', () => {}).write(LARGE);
    await once(response, 'close');
    t.false(response.writableEnded);
  });

  test('several handlers can join one request', async (t) => {
    const results = Promise.all([1, 2, 3].map(() => site.get('/shared?shared')));
    (await heldFor('shared'))[0].writeHead(203).end();
    t.deepEqual(
      (await results).map(({ text }) => text),
      ['203', '203', '203'],
    );
  });

  test('a failure is a 500 response, and servers are verified against proxy.ssl.cafile', async (t) => {
    const fetch = async (url) => (await site.get('/url', { headers: { 'x-url': url } })).text;
    t.is(await fetch(`http://127.0.0.1:${await freePort()}/`), '500 connection failure');
    t.is(await fetch(`https://127.0.0.1:${backends[1].port}/`), '202 {"method":"GET","u');
    t.is(await fetch(`https://127.0.0.1:${backends[2].port}/`), '500 connection failure');
    t.regex(site.errors.join('\n'), /ECONNREFUSED[^]*certificate/);
  });

  test('bad arguments raise', async (t) => {
    t.deepEqual(JSON.parse((await site.get('/invalid')).text), [...Array(4).fill('ArgumentError'), 'TypeError']);
  });

  test('a handler can make a request while it loads', async (t) => {
    t.is((await site.get('/at-load')).text, '202');
  });

  test('H2O.next gives the response of the handlers that follow', async (t) => {
    t.like(await site.get('/next/a.txt?up'), {
      text: 'FILE A',
      headers: { 'x-seen': 'yes', 'x-once': '1', 'content-type': 'text/plain' },
    });
    t.is((await site.get('/next/a.txt', { headers: { 'x-path': '/b.txt' } })).text, 'file b');
    t.like(await site.get('/next/a.txt', { method: 'HEAD' }), { headers: { 'content-length': '6' } });
    t.like(await site.get('/next/none'), { status: 404, headers: { 'x-seen': 'yes' } });
    t.true((await site.get('/next/large.bin')).body.equals(LARGE));
    t.is((await site.get('/next-ruby', { method: 'POST', body: ' body' })).text, '1admin body');
    const sent = JSON.parse(
      (await site.get('/next-proxy/x?y', { method: 'POST', body: 'z', headers: { x_role: 'a' } })).text,
    );
    t.like(sent, { url: '/x?y', body: 'z', headers: { 'x-role': undefined } });
  });

  test('H2O.next cannot leave its path, and H2O.reprocess meets the checks of the one it goes to', async (t) => {
    t.is((await site.get('/next/a.txt', { headers: { 'x-path': '/../guarded/a.txt' } })).status, 500);
    t.like(await site.get('/reprocess?/files/a.txt'), { text: 'file a', headers: { 'x-files': '1' } });
    t.is((await site.get('/reprocess?/guarded/a.txt')).status, 403);
    t.is((await site.get('/reprocess?/reprocess')).status, 500);
    t.regex(site.errors.join('\n'), /cannot leave its host and path[^]*too many internal redirects/);
  });

  test('1,000 handlers wait in join at once, and each gets its own answer', async (t) => {
    const agent = new http.Agent();
    const results = [];
    for (let i = 0; i < 1000; i++) {
      results.push(site.get(`/joined?many${i}`, { agent }));
      if (i % 100 === 99) await heldFor(`many${i}`);
    }
    await until(() => results.every((_, i) => held.has(`many${i}`)));
    t.is((await site.get('/at-load')).status, 200);
    for (let i = 999; i >= 0; i--) held.get(`many${i}`)[0].end(String(i));
    const texts = (await Promise.all(results)).map(({ text }) => text);
    t.deepEqual(
      texts,
      texts.map((_, i) => String(i)),
      site.errors
        .filter((line) => /many|another VM/.test(line))
        .slice(0, 5)
        .join('\n'),
    );
  });
});
