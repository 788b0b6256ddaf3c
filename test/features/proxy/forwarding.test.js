import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import test from 'ava';
import { describeRequest, digest, ok, startBackend, startRawBackend } from '../../support/backends.js';
import { rawConnection, rawExchange } from '../../support/clients.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { json, startFront } from '../../support/proxy-front.js';
import { startSite, testEachProtocol, versionOf } from '../../support/site.js';
import { until } from '../../support/wait.js';

testEachProtocol('tells the backend who asked', async (t, protocol) => {
  const backend = await startBackend(t);
  const site = await startFront(t, backend);
  const sent = {
    'host': 'shop.test',
    'x-forwarded-for': '192.0.2.1',
    'x-forwarded-proto': 'gopher',
    'via': '1.0 edge',
    'x-kept': 'caf\xe9',
  };
  const { headers } = await json(site.client(protocol)('/', { headers: sent }));
  t.deepEqual(headers, {
    'host': backend.authority,
    'connection': 'keep-alive',
    'x-kept': 'caf\xe9',
    'x-forwarded-for': '192.0.2.1, 127.0.0.1',
    'x-forwarded-proto': protocol === 'HTTP/1' ? 'http' : 'https',
    'via': `1.0 edge, ${versionOf(protocol).slice(5)} shop.test`,
  });
});

testEachProtocol('carries bodies both ways, sized or not, over one backend connection', async (t, protocol) => {
  const backend = await startBackend(t, async (incoming, response) => {
    const body = Buffer.concat(await incoming.toArray());
    if (incoming.url === '/chunked') response.write(body);
    response.end(incoming.url === '/chunked' ? undefined : body);
  });
  const send = (await startFront(t, backend, { 'proxy.timeout.keepalive': '1m' })).client(protocol);
  for (const size of [0, 1, 612, 70_000, 1_500_000]) {
    const bytes = patternBytes(size, size);
    t.is(digest((await send('/sized', { method: 'POST', body: bytes })).body), digest(bytes));
    t.is(digest((await send('/chunked', { method: 'POST', body: Readable.from([bytes]) })).body), digest(bytes));
  }
  t.is(backend.sockets.length, 1);
});

testEachProtocol('passes 1xx responses, trailers and separate Set-Cookie lines', async (t, protocol) => {
  const backend = await startRawBackend(t, (socket) =>
    socket.write(
      'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload; nopush\r\n\r\n' +
        'HTTP/1.1 201 Made\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n' +
        '0\r\nX-Sum: 7\r\n\r\n',
    ),
  );
  const response = await (await startFront(t, backend, {}, { 'send-informational': 'all' })).client(protocol)('/');
  t.like(response, { status: 201, text: 'hi', trailers: { 'x-sum': '7' }, headers: { 'set-cookie': ['a=1', 'b=2'] } });
  t.deepEqual(
    response.informational.map(({ status, headers }) => [status, headers.link]),
    [[103, '</a.css>; rel=preload; nopush']],
  );
});

testEachProtocol('HEAD, 204 and 304 have no body, and the connection goes on', async (t, protocol) => {
  const answers = {
    '/head': '200 OK\r\nContent-Length: 42',
    '/204': '204 No Content',
    '/304': '304 Not Modified\r\nContent-Length: 42',
  };
  const backend = await startRawBackend(t, (socket, head) =>
    socket.write(`HTTP/1.1 ${answers[head.split(' ')[1]]}\r\n\r\n`),
  );
  const send = (await startFront(t, backend, { 'proxy.timeout.keepalive': '1m' })).client(protocol);
  t.like(await send('/head', { method: 'HEAD' }), { status: 200, text: '', headers: { 'content-length': '42' } });
  t.like(await send('/304'), { status: 304, text: '' });
  t.like(await send('/204'), { status: 204, text: '' });
  t.is(backend.sockets.length, 1);
});

test('a response that ends with its connection is passed whole', async (t) => {
  const site = await startFront(
    t,
    await startRawBackend(t, (socket) => socket.end(`HTTP/1.0 200 OK\r\n\r\n${'x'.repeat(300_000)}`)),
  );
  t.is((await site.get('/')).text, 'x'.repeat(300_000));
  t.deepEqual(site.errors, []);
});

test('drops the fields of a connection in both directions, and those that Connection names', async (t) => {
  let seen;
  const backend = await startRawBackend(t, (socket, head) => {
    seen = head;
    socket.write(
      ok(
        'ok',
        'Connection: X-Inner\r\nX-Inner: 1\r\nKeep-Alive: timeout=9\r\nUpgrade: h2\r\nProxy-Connection: x\r\n' +
          'X-Outer: 1\r\n',
      ),
    );
  });
  const site = await startFront(t, backend, { 'proxy.header.set': 'x-ours: 1' });
  const answer = await rawExchange(
    site.port,
    'GET / HTTP/1.1\r\nHost: a\r\nConnection: X-Hop, upgrade\r\nConnection: x-ours, x-forwarded-for, host\r\n' +
      'X-Hop: 1\r\nKeep-Alive: 5\r\nTE: trailers\r\nUpgrade: websocket\r\nProxy-Authorization: s\r\n' +
      'Proxy-Connection: x\r\nX-End: 1\r\n\r\n',
  );
  t.is(
    seen,
    `GET / HTTP/1.1\r\nhost: ${backend.authority}\r\nconnection: keep-alive\r\nX-End: 1\r\nx-ours: 1\r\n` +
      'x-forwarded-proto: http\r\nx-forwarded-for: 127.0.0.1\r\nvia: 1.1 a\r\n\r\n',
  );
  t.regex(answer, /X-Outer: 1/);
  t.notRegex(answer, /inner|timeout|upgrade|proxy-/i);
});

test('request trailers reach the backend', async (t) => {
  const site = await startFront(t, await startBackend(t));
  const answer = await rawExchange(
    site.port,
    'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 7\r\n\r\n',
  );
  t.like(JSON.parse(answer.split('\r\n\r\n')[1]), { size: 2, trailers: { 'x-sum': '7' } });
});

test('HTTP/2 cookie crumbs become one line', async (t) => {
  const site = await startFront(t, await startBackend(t));
  const { rawHeaders } = await json(site.client('HTTP/2')('/', { headers: { cookie: ['a=1', 'b=2'] } }));
  t.deepEqual(
    rawHeaders.filter((_, index) => rawHeaders[index - 1] === 'cookie'),
    ['a=1; b=2'],
  );
});

test('nothing that an HTTP/2 client sends changes the framing upstream', async (t) => {
  const seen = [];
  const backend = await startBackend(t, (incoming, response) => {
    seen.push(incoming.url);
    return describeRequest(incoming, response);
  });
  const site = await startFront(t, backend);
  const smuggled = 'GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n';
  const literal = ([name, value]) =>
    `\0${String.fromCharCode(name.length)}${name}${String.fromCharCode(value.length)}${value}`;
  const frame = (type, flags, id, payload) =>
    String.fromCharCode(0, payload.length >> 8, payload.length & 255, type, flags, 0, 0, 0, id) + payload;
  const attempts = [
    [{}, ['content-length', '0']],
    [{}, ['content-length', '1']],
    [{}, ['content-length', '999']],
    [{}, ['transfer-encoding', 'chunked']],
    [{}, ['x', 'a\r\ncontent-length: 0']],
    [{}, ['x: a\r\ncontent-length', '0']],
    [{}, ['content-length ', '0']],
    [{ ':path': '/ HTTP/1.1\r\nHost: a\r\n\r\nGET /smuggled' }, ['x', 'y']],
    [{ ':method': 'GET /smuggled HTTP/1.1\r\nx:' }, ['x', 'y']],
    [{ ':authority': 'a\r\ncontent-length: 0' }, ['x', 'y']],
  ];
  for (const [pseudo, field] of attempts) {
    const connection = rawConnection(site.port);
    const block = [
      ...Object.entries({ ':method': 'POST', ':scheme': 'http', ':path': '/bad', ':authority': 'a', ...pseudo }),
      field,
    ]
      .map(literal)
      .join('');
    connection.write(
      `PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${frame(4, 0, 0, '')}${frame(1, 4, 1, block)}${frame(0, 1, 1, smuggled)}`,
    );
    // RST_STREAM on stream 1, or a 400.
    await connection.waitFor(/\0\0\x04\x03\0\0\0\0\x01|invalid host/);
    connection.socket.destroy();
  }
  t.is(
    (await json(site.client('HTTP/2')('/honest', { method: 'GET', body: Readable.from([smuggled]) }))).size,
    smuggled.length,
  );
  t.deepEqual(seen, ['/honest']);
});

for (const compress of [false, true]) {
  test(`events arrive as they are sent, with compress ${compress ? 'ON' : 'OFF'}`, async (t) => {
    const open = [];
    const backend = await startBackend(t, (_, response) => {
      open.push(response);
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    });
    const site = await startFront(t, backend, compress ? { compress } : {});
    const session = http2.connect(site.url);
    t.teardown(() => session.destroy());
    const readers = [
      async () => (await fetch(site.url, { headers: { 'accept-encoding': 'gzip' } })).body[Symbol.asyncIterator](),
      async () => {
        const stream = session.request({ ':path': '/' });
        await once(stream, 'response');
        return stream[Symbol.asyncIterator]();
      },
    ];
    for (const begin of readers) {
      const events = await begin();
      for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
        open.at(-1).write(event);
        t.is(Buffer.from((await events.next()).value).toString(), event);
      }
      open.at(-1).end();
      t.true((await events.next()).done);
    }
  });
}

test('both bodies can flow at once', async (t) => {
  const site = await startFront(t, await startBackend(t, (incoming, response) => incoming.pipe(response)));
  const upload = new PassThrough();
  upload.write('one');
  const [response] = await once(upload.pipe(http.request(site.url, { method: 'POST', agent: false })), 'response');
  const echoes = response.setEncoding('utf8')[Symbol.asyncIterator]();
  t.is((await echoes.next()).value, 'one');
  upload.end('two');
  t.is((await echoes.next()).value, 'two');
  t.true((await echoes.next()).done);
});

test('preserve-host, and header commands from the outermost level inwards', async (t) => {
  const { url } = await startBackend(t);
  const site = await startSite(t, {
    'proxy.header.add': 'x-level: global',
    'paths': {
      '/kept': {
        'proxy.reverse.url': url,
        'proxy.preserve-host': true,
        'proxy.header.append': 'x-level: path',
        'proxy.header.cookie.unset': 'b',
      },
      '/set': {
        'proxy.reverse.url': url,
        'proxy.header.set': ['host: app.test', 'x-forwarded-proto: https'],
        'proxy.header.unset': 'x-forwarded-for',
      },
    },
  });
  const headers = {
    'host': 'shop.test:81',
    'cookie': 'a=1; b=2',
    'x-forwarded-for': '192.0.2.1',
    'x-forwarded-proto': 'gopher',
  };
  t.like((await json(site.get('/kept', { headers }))).headers, {
    'host': 'shop.test:81',
    'x-level': 'global, path',
    'cookie': 'a=1',
    'x-forwarded-proto': 'http',
  });
  t.like((await json(site.get('/set', { headers }))).headers, {
    'host': 'app.test',
    'x-forwarded-proto': 'https',
    'x-forwarded-for': '127.0.0.1',
  });
});

test('the forwarding headers can be left alone', async (t) => {
  const backend = await startBackend(t);
  const headers = { 'x-forwarded-for': '192.0.2.1', 'x-forwarded-proto': 'https' };
  const silent = await startFront(
    t,
    backend,
    {},
    { 'proxy.emit-x-forwarded-headers': false, 'proxy.emit-via-header': false },
  );
  t.deepEqual((await json(silent.get('/', { headers }))).headers, {
    'x-forwarded-for': '192.0.2.1',
    'host': backend.authority,
    'connection': 'keep-alive',
  });
  const trusting = await startFront(t, backend, {}, { 'proxy.preserve-x-forwarded-proto': true });
  t.is((await json(trusting.get('/', { headers }))).headers['x-forwarded-proto'], 'https');
  t.is((await json(trusting.get('/'))).headers['x-forwarded-proto'], undefined);
});

test('with proxy-protocol, each client is named on a connection of its own', async (t) => {
  const backend = await startRawBackend(t, (socket, head) => socket.write(ok(head.split('\r\n')[0])));
  const site = await startFront(t, backend, { 'proxy.proxy-protocol': true });
  for (let i = 0; i < 2; i++) {
    const client = rawConnection(site.port);
    client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    t.true(
      (await client.waitFor(/PROXY.*\d$/)).endsWith(
        `\r\n\r\nPROXY TCP4 127.0.0.1 127.0.0.1 ${client.socket.localPort} ${site.port}`,
      ),
    );
    client.socket.destroy();
  }
  t.is(backend.sockets.length, 2);
});

test('reaches a backend on a Unix socket', async (t) => {
  const backend = await startBackend(t, describeRequest, { path: join(tempDir(), 'app.sock') });
  t.like(await json((await startFront(t, `${backend.url}/app`)).get('/x')), {
    url: '/app/x',
    headers: { host: 'localhost' },
  });
});

test('reaches a backend at an IPv6 literal', async (t) => {
  const backend = await startBackend(t, describeRequest, { host: '::1' }).catch(() => null);
  const { url, authority } =
    backend ??
    (await startBackend(t).then(({ port }) => ({
      url: `http://[::ffff:127.0.0.1]:${port}`,
      authority: `[::ffff:127.0.0.1]:${port}`,
    })));
  t.is((await json((await startFront(t, url)).get('/'))).headers.host, authority);
});

test.serial('proxy.expect holds the body back until the backend asks, or says nothing', async (t) => {
  const backend = await startBackend(t);
  backend.server.on('checkContinue', (incoming, response) => {
    if (incoming.url === '/no') return response.writeHead(403).end(String(incoming.socket.bytesRead));
    if (incoming.url === '/yes') response.writeContinue();
    return describeRequest(incoming, response);
  });
  const site = await startFront(t, backend, { 'proxy.expect': true });
  const post = (path) => site.get(path, { method: 'POST', body: 'x'.repeat(5000) });
  const began = performance.now();
  const refused = await post('/no');
  t.is(refused.status, 403);
  t.true(Number(refused.text) < 1000 || performance.now() - began > 1000, 'the body was sent before the wait was over');
  for (const path of ['/yes', '/silent'])
    t.like(await json(post(path)), { size: 5000, headers: { expect: '100-continue' } });
});

test("proxy.forward.close-connection passes the backend's close on", async (t) => {
  const backend = await startRawBackend(t, (socket, head) =>
    socket.write(ok('ok', head.includes('/close') ? 'Connection: close\r\n' : '')),
  );
  const connectionOf = async (site, path) =>
    (await site.get(path, { headers: { connection: 'keep-alive' } })).headers.connection;
  const site = await startFront(t, backend, { 'proxy.forward.close-connection': true });
  t.deepEqual([await connectionOf(site, '/'), await connectionOf(site, '/close')], ['keep-alive', 'close']);
  t.is(await connectionOf(await startFront(t, backend), '/close'), 'keep-alive');
});

test('an idle backend connection is closed after the keep-alive timeout, or before the time that the backend gives', async (t) => {
  for (const [keepalive, fields] of [
    [0, ''],
    [50, ''],
    ['10m', 'Keep-Alive: timeout=1\r\n'],
  ]) {
    const backend = await startRawBackend(t, (socket) => socket.write(ok('ok', fields)));
    const site = await startFront(t, backend, { 'proxy.timeout.keepalive': keepalive });
    t.is((await site.get('/')).text, 'ok');
    if (!backend.sockets[0].destroyed) await once(backend.sockets[0], 'close');
  }
});

test("X-Reproxy-URL with 307 takes the body to another server, without our backends' own headers", async (t) => {
  const other = await startBackend(t);
  const backend = await startBackend(t, async (incoming, response) => {
    await incoming.toArray();
    response
      .writeHead(307, {
        'x-reproxy-url': incoming.url === '/socket' ? 'http://[unix:/nonexistent]/' : `${other.url}/stored?a`,
      })
      .end();
  });
  const site = await startFront(t, backend, { reproxy: true }, { 'proxy.header.set': 'x-secret: 1' });
  const body = patternBytes(2_000_000);
  t.like(await json(site.get('/', { method: 'PUT', body })), {
    method: 'PUT',
    url: '/stored?a',
    digest: digest(body),
    headers: { 'x-secret': undefined },
  });
  t.is((await site.get('/socket')).status, 502);
  t.notRegex(site.errors.join(), /ENOENT/);
});

test("the backend's timings and sizes reach the access log", async (t) => {
  const path = join(tempDir(), 'access.log');
  const backend = await startBackend(t, (incoming, response) =>
    incoming.resume().on('end', () => setTimeout(() => response.end('12345'), 60)),
  );
  const format = ['connect-time', 'process-time', 'total-time', 'request-bytes-body', 'response-bytes-body']
    .map((name) => `%{proxy.${name}}x`)
    .join(' ');
  await (await startFront(t, backend, { 'access-log': { path, format } })).get('/', { method: 'POST', body: 'abc' });
  const [connect, process, total, ...sizes] = (await until(() => readFileSync(path, 'utf8'))).split(' ').map(Number);
  t.true(connect >= 0 && process >= 0.05 && total >= process, `${connect} ${process} ${total}`);
  t.deepEqual(sizes, [3, 5]);
});
