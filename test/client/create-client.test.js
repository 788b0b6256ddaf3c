import { once } from 'node:events';
import test from 'ava';
import { execa } from 'execa';
import fc from 'fast-check';
import { ClientError, createClient } from '../../dist/core/index.js';
import { GOING_AWAY, digest, ok, startBackend, startRawBackend } from '../support/backends.js';
import { makeCertificate } from '../support/certificates.js';
import { freePort } from '../support/clients.js';
import { patternBytes } from '../support/files.js';
import { reset, startBareBackend, startHttp2Backend } from '../support/http2-backends.js';

function clientFor(t, options) {
  const client = createClient({ keepAliveTimeout: 60_000, ...options });
  t.teardown(() => client.close());
  return client;
}

function failsWith(t, pending, code) {
  return t.throwsAsync(pending, { instanceOf: ClientError, code });
}

test('sends text and bytes over one connection, and frames them itself', async (t) => {
  const backend = await startBackend(t);
  const client = clientFor(t);
  for (const body of ['héllo', new Uint8Array(patternBytes(3_000_000)).subarray(7)]) {
    const headers = {
      'Content-Length': '1',
      'Transfer-Encoding': 'chunked',
      'X-List': ['a', 'b'],
      'X-Text': 'a\r\nb: c',
    };
    const response = await client.request(new URL('/a?b', backend.url), { method: 'POST', body, headers });
    t.like(JSON.parse(response.body), {
      url: '/a?b',
      digest: digest(body),
      headers: { 'host': backend.authority, 'x-list': 'a, b', 'x-text': 'a  b: c' },
    });
  }
  t.is(backend.sockets.length, 1);
});

test('gives the status and headers, and follows no redirect', async (t) => {
  const { url } = await startRawBackend(t, (socket) =>
    socket.write(
      'HTTP/1.1 302 Found\r\nLocation: /\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\nContent-Length: 5\r\n\r\n',
    ),
  );
  const { status, headers, body } = await clientFor(t).request(url, { method: 'HEAD' });
  t.deepEqual(
    [status, headers.getSetCookie(), headers.get('content-length'), body.length],
    [302, ['a=1', 'b=2'], '5', 0],
  );
});

test('sends a POST again after 599 Going Away, and never after a silent close', async (t) => {
  const script = [
    (socket) => socket.end(GOING_AWAY),
    (socket) => socket.write(ok()),
    (socket) => socket.end(),
    (socket) => socket.end(GOING_AWAY),
  ];
  const { url } = await startRawBackend(t, (socket) => script.shift()(socket));
  const client = clientFor(t);
  t.is((await client.request(url, { method: 'POST', body: 'x' })).status, 200);
  await failsWith(t, client.request(url, { method: 'POST', body: 'x' }), 'closed');
  await failsWith(t, clientFor(t, { goingAwayRetries: 0 }).request(url), 'going-away');
  t.is(script.length, 0);
});

test('each failure has its code', async (t) => {
  const answers = {
    '/junk': 'junk',
    '/large': ok('x'.repeat(11)),
    '/stream': `HTTP/1.0 200 OK\r\n\r\n${'x'.repeat(11)}`,
    '/silent': '',
  };
  const { url } = await startRawBackend(t, (socket, head) => socket.write(answers[head.split(' ')[1]]));
  const client = clientFor(t, { maxResponseSize: 10 });
  await failsWith(t, client.request(`http://127.0.0.1:${await freePort()}/`), 'unreachable');
  await failsWith(t, client.request(`${url}/junk`), 'malformed');
  await failsWith(t, client.request(`${url}/large`), 'too-large');
  await failsWith(t, client.request(`${url}/stream`), 'too-large');
  await t
    .throwsAsync(clientFor(t, { timeout: 300 }).request(`${url}/silent`), {
      instanceOf: ClientError,
      message: /300 ms/,
    })
    .then(({ code }) => t.regex(code, /timeout$/));
});

test('a signal cancels before the request, before the response and in its body', async (t) => {
  const backend = await startBackend(
    t,
    ({ url }, response) => url === '/body' && response.write(Buffer.alloc(16 << 20), () => response.emit('written')),
  );
  const client = clientFor(t);
  await failsWith(t, client.request(backend.url, { signal: AbortSignal.abort() }), 'cancelled');
  for (const path of ['/head', '/body']) {
    const controller = new AbortController();
    const pending = client.request(backend.url + path, { signal: controller.signal });
    const [, response] = await once(backend.server, 'request');
    if (path === '/body') await once(response, 'written');
    controller.abort();
    await Promise.all([failsWith(t, pending, 'cancelled'), once(response, 'close')]);
  }
  t.is(backend.sockets.length, 2);
});

test('https is verified, against `ca` if it is given', async (t) => {
  const certificate = await makeCertificate();
  const { url } = await startBackend(t, undefined, { tls: certificate });
  await failsWith(t, clientFor(t).request(url), 'tls');
  t.is((await clientFor(t, { ca: certificate.cert }).request(url)).status, 200);
});

test('bad arguments are refused by name', async (t) => {
  const client = clientFor(t);
  const url = `http://127.0.0.1:${await freePort()}/`;
  t.throws(() => createClient({ timeout: -1 }), { instanceOf: TypeError, message: /timeout/ });
  await t.throwsAsync(client.request('/path'), { instanceOf: TypeError, message: /not an http or https URL/ });
  for (const [request, message] of [
    [{ method: 'A B' }, /method/],
    [{ headers: { 'a b': 'c' } }, /header name/],
    [{ headers: new Map() }, /plain object/],
    [{ body: {} }, /body/],
  ]) {
    await t.throwsAsync(client.request(url, request), { instanceOf: TypeError, message });
  }
});

test('a process that has closed its client ends by itself', async (t) => {
  const { url } = await startBackend(t, (_, response) => response.end('done'));
  const script = `import { createClient } from ${JSON.stringify(new URL('../../dist/core/index.js', import.meta.url))};
    const client = createClient({ keepAliveTimeout: 600000 });
    console.log(String((await client.request('${url}')).body));
    client.close();`;
  t.is((await execa(process.execPath, ['--input-type=module', '-e', script], { timeout: 60_000 })).stdout, 'done');
});

test('a response reads the same however it is cut into packets', async (t) => {
  let packets;
  const backend = await startRawBackend(t, async (socket) => {
    for (const packet of packets)
      await new Promise((resolve) => socket.write(packet, 'latin1', () => setImmediate(() => setImmediate(resolve))));
  });
  const client = clientFor(t);
  const pieces = fc.array(
    fc.string({ unit: fc.constantFrom('a', '\r\n', '0', 'HTTP/1.1 200 OK', '\xff'), minLength: 1 }),
    { maxLength: 4 },
  );
  const before = fc.constantFrom(
    '',
    'HTTP/1.1 100 Continue\r\n\r\n',
    'HTTP/1.1 103 Hints\nLink: x\n\nHTTP/1.1 102\r\n\r\n',
  );
  const framing = fc.constantFrom('length', '0\r\n\r\n', '0;x=y\r\nA: b\r\n\r\n');
  await fc.assert(
    fc.asyncProperty(
      before,
      pieces,
      framing,
      fc.array(fc.nat(200), { maxLength: 6 }),
      async (early, chunks, ending, cuts) => {
        const chunked =
          'HTTP/1.1 200 OK\r\nX: y\r\nTransfer-Encoding: chunked\r\n\r\n' +
          `${chunks.map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join('')}`;
        const wire = early + (ending === 'length' ? ok(chunks.join(''), 'X: y\r\n') : chunked + ending);
        packets = [0, ...cuts]
          .sort((a, b) => a - b)
          .map((from, index, all) => wire.slice(from, all[index + 1]))
          .filter(Boolean);
        const { status, headers, body } = await client.request(backend.url);
        t.deepEqual([status, headers.get('x'), body.toString('latin1')], [200, 'y', chunks.join('')]);
      },
    ),
    { seed: 5, numRuns: 300 },
  );
  t.is(backend.sockets.length, 1);
});

test('a damaged response gives a response or a ClientError, and never a hang', async (t) => {
  const valid =
    'HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\nConnection: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n' +
    '0\r\nA: b\r\n\r\n';
  let wire;
  const { url } = await startRawBackend(t, (socket) => socket.end(wire, 'latin1'));
  const client = clientFor(t, { keepAliveTimeout: 0 });
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.nat(valid.length),
      fc.nat(3),
      fc.constantFrom('', '\r', '\n', '\0', ' ', ':', '9', '\xff'),
      async (at, length, text) => {
        wire = valid.slice(0, at) + text + valid.slice(at + length);
        outcomes.add(
          await client.request(url).then(
            () => 'response',
            (error) => (error instanceof ClientError ? error.code : error),
          ),
        );
      },
    ),
    { seed: 5, numRuns: 300 },
  );
  t.deepEqual([...outcomes].sort(), ['closed', 'malformed', 'response']);
});

test('speaks HTTP/2 to an h2c URL, and to an https one with the http2 option', async (t) => {
  const { cert, key } = await makeCertificate();
  const handler = (incoming, response) => {
    response.addTrailers({ 'x-version': incoming.httpVersion });
    incoming.pipe(response);
  };
  const plain = await startHttp2Backend(t, handler);
  const secure = await startHttp2Backend(t, handler, { cert, key, allowHTTP1: true });
  const client = clientFor(t, { ca: cert, http2: true });
  const body = patternBytes(1_000_000);
  const ask = async (one, { url }) => {
    const response = await one.request(url, { method: 'POST', body });
    t.is(digest(response.body), digest(body));
    return response.trailers.get('x-version');
  };
  const backends = [plain, plain, secure, secure, await startBackend(t, handler)];
  t.deepEqual(await Promise.all(backends.map((each) => ask(client, each))), ['2.0', '2.0', '2.0', '2.0', '1.1']);
  t.deepEqual([plain.sockets.length, secure.sockets.length], [1, 1]);
  t.is(await ask(clientFor(t, { ca: cert }), secure), '1.1');
  t.throws(() => createClient({ http2: 'yes' }), { instanceOf: TypeError, message: /http2 must be true or false/ });
});

test('a stream that the server resets, or that the caller aborts, fails alone', async (t) => {
  const aborter = new AbortController();
  const backend = await startBareBackend(t, ({ id }) => (id === 1 ? reset(id, 2) : aborter.abort()));
  const client = clientFor(t);
  t.regex((await failsWith(t, client.request(backend.url), 'reset')).message, /INTERNAL_ERROR/);
  await failsWith(t, client.request(backend.url, { signal: aborter.signal }), 'cancelled');
  t.is(backend.sockets.length, 1);
});
