// What is sent again, and what fails, when a backend of HTTP/2 turns a request away or breaks the protocol.
import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import test from 'ava';
import { describeRequest, digest } from '../../support/backends.js';
import { answer, goAway, head, reset, startBareBackend, startHttp2Backend } from '../../support/http2-backends.js';
import { END_STREAM, frame, word } from '../../support/http2-frames.js';
import { json, startFront } from '../../support/proxy-front.js';
import { until } from '../../support/wait.js';

const [INTERNAL_ERROR, REFUSED_STREAM] = [2, 7];
const KEEP = { 'proxy.timeout.keepalive': 600_000 };
const OK = [':status', '200'];
const post = (site, body) => site.get('/', { method: 'POST', body });

/** The first request is answered, the second gets `fault`, and any later one is answered. */
const second = test.macro(async (t, method, fault, status, attempts) => {
  let count = 0;
  const backend = await startBareBackend(t, (request) =>
    ++count === 2 ? fault(request) : answer(request.id, request.body),
  );
  const site = await startFront(t, backend, KEEP);
  await site.get('/');
  t.like(await site.get('/', { method, body: 'abc' }), status === 200 ? { status, text: 'abc' } : { status });
  t.is(count - 1, attempts);
});
const die =
  (...frames) =>
  ({ socket }) =>
    void socket.end(Buffer.concat(frames));

test('a refused POST is sent again', second, 'POST', ({ id }) => reset(id, REFUSED_STREAM), 200, 2);
test('a POST above a GOAWAY is sent again', second, 'POST', () => goAway(1), 200, 2);
test('a POST above a GOAWAY with an error is sent again', second, 'POST', die(goAway(1, INTERNAL_ERROR)), 200, 2);
test('a POST within a GOAWAY is answered', second, 'POST', ({ id }) => [goAway(id), answer(id, 'abc')], 200, 1);
test('a POST within a GOAWAY is not sent again', second, 'POST', die(goAway(3)), 502, 1);
test('a POST whose connection dies is not sent again', second, 'POST', die(), 502, 1);
test('a POST that is reset is not sent again', second, 'POST', ({ id }) => reset(id, INTERNAL_ERROR), 502, 1);
test('a POST that is reset with NO_ERROR has failed', second, 'POST', ({ id }) => reset(id, 0), 502, 1);
test(
  'a POST that is disowned after its head is not sent again',
  second,
  'POST',
  ({ id }) => [head(id, [OK]), goAway(1)],
  502,
  1,
);
test('a PUT whose reused connection dies is sent again', second, 'PUT', die(), 200, 2);

test('a backend that refuses everything is asked four times, and then another is', async (t) => {
  let count = 0;
  const refuser = await startBareBackend(t, ({ id }) => reset(id, REFUSED_STREAM, count++));
  const site = await startFront(t, refuser);
  t.deepEqual([(await post(site, 'a')).status, count], [503, 4]);
  t.regex(site.errors.join(), /it refused the stream, with no retry left of 3/);
  const both = await startFront(t, [refuser.url, (await startHttp2Backend(t)).url]);
  t.is((await json(post(both, 'abc'))).size, 3);
});

test('a large upload is sent again from its start, unless it has no length and has passed 1 MiB', async (t) => {
  const body = randomBytes(2_000_000);
  let refusing = true;
  const backend = await startHttp2Backend(t, (incoming, response) => {
    let size = 0;
    if ((refusing = !refusing)) return describeRequest(incoming, response);
    incoming
      .on('error', () => {})
      .on(
        'data',
        (data) => (size += data.length) > Number(incoming.url.slice(1)) && incoming.stream.close(REFUSED_STREAM),
      );
  });
  const site = await startFront(t, backend);
  t.is((await json(site.get('/1500000', { method: 'POST', body }))).digest, digest(body));
  t.is((await json(site.get('/100000', { method: 'POST', body: Readable.from([body]) }))).digest, digest(body));
  t.is((await site.get('/1500000', { method: 'POST', body: Readable.from([body]) })).status, 503);
  t.regex(site.errors.join(), /cannot be sent again because only its first 1048576 bytes are kept/);
});

test('a connection that closes before its SETTINGS has run nothing, so one more is tried', async (t) => {
  const closeFirst = (count) => ({ greet: (socket, connection) => connection > count || !socket.destroy() });
  const once = await startBareBackend(t, ({ id }) => answer(id), closeFirst(1));
  t.is((await post(await startFront(t, once), 'a')).status, 200);
  const always = await startBareBackend(t, () => {}, closeFirst(Infinity));
  t.is((await post(await startFront(t, [always.url, once.url]), 'a')).status, 200);
  t.is(always.sockets.length, 2);
});

test('a backend that sends no SETTINGS, or allows no stream, gets 504 and one connection', async (t) => {
  for (const options of [{ greet: () => false }, { settings: [[3, 0]] }]) {
    const backend = await startBareBackend(t, () => {}, options);
    t.is((await post(await startFront(t, backend, { 'proxy.timeout.connect': 100 }), 'a')).status, 504);
    t.true(backend.sockets.length <= 1 && !backend.frames.some(({ type }) => type === 'HEADERS'));
  }
});

test("an upload that finds the connection's window used up gets 504", async (t) => {
  const backend = await startBareBackend(t, () => {}, { settings: [[4, 1_000_000]] });
  const site = await startFront(t, backend, { 'proxy.timeout.connect': 60_000, 'proxy.timeout.io': 100 });
  const sent = () => backend.frames.reduce((sum, { type, payload }) => sum + (type === 'DATA' ? payload.length : 0), 0);
  const body = new Readable({ read() {} });
  const response = post(site, body);
  body.push(Buffer.alloc(65_535));
  await until(() => sent() === 65_535);
  body.push('more');
  t.is((await response).status, 504);
});

test('a connection that has gone silent gets no more requests', async (t) => {
  let count = 0;
  const backend = await startBareBackend(t, ({ id, connection }) => (++count === 1 || connection > 1) && answer(id));
  const site = await startFront(t, backend, { ...KEEP, 'proxy.timeout.first_byte': 200 });
  await until(async () => (await site.get('/')).status === 200 && backend.sockets.length > 1);
  t.true(backend.frames.filter(({ type, connection }) => type === 'HEADERS' && connection === 1).length <= 3);
});

test('after 100 resets a connection gets no more streams, so that the backend does not drop it', async (t) => {
  const backend = await startBareBackend(t, ({ id }) => head(id, [[':status', 'x']]));
  const site = await startFront(t, backend, KEEP);
  for (let count = 0; count < 101; count++) await site.get('/');
  t.is(backend.frames.filter(({ type, connection }) => type === 'HEADERS' && connection === 1).length, 100);
});

/** One request is held while another gets `fault`. A fault of the `stream` leaves the first unharmed. */
const breaks = test.macro({
  title: (_, scope, message) => `a fault of the ${scope} gives 502: ${message}`,
  async exec(t, scope, message, fault) {
    let held = 0;
    const backend = await startBareBackend(t, ({ id, body }) => {
      if (body === 'hold') held = id;
      else return body === 'fault' ? [fault(id), answer(held)].flat() : answer(id);
    });
    const site = await startFront(t, backend, KEEP);
    const other = post(site, 'hold');
    await until(() => held);
    t.is((await post(site, 'fault')).status, 502);
    t.is((await other).status, scope === 'stream' ? 200 : 502);
    t.true(site.errors.join().includes(message), site.errors.join());
    t.is((await site.get('/')).status, 200);
    t.is(backend.sockets.length, scope === 'stream' ? 1 : 2);
  },
});
const only =
  (...fields) =>
  (id) =>
    head(id, fields, END_STREAM);

test(breaks, 'stream', 'does not begin with a status', only(['a', 'b']));
test(breaks, 'stream', 'invalid status', only([':status', '101']));
test(breaks, 'stream', 'ends with an informational head', only([':status', '103']));
test(breaks, 'stream', 'may not have a :path header', only(OK, [':path', '/']));
test(breaks, 'stream', 'may not have a transfer-encoding header', only(OK, ['transfer-encoding', 'chunked']));
test(breaks, 'stream', 'invalid character in a header', only(OK, ['a', 'b\r\nset-cookie: c']));
test(breaks, 'stream', 'broken content-length', only(OK, ['content-length', '0'], ['content-length', '1']));
test(breaks, 'stream', 'its body is too short', only(OK, ['content-length', '5']));
test(breaks, 'stream', 'its body is too long', (id) => [head(id, [[':status', '204']]), frame('DATA', 1, id, 'a')]);
test(breaks, 'stream', 'DATA came before its head', (id) => frame('DATA', 1, id, 'a'));
test(breaks, 'stream', 'trailers do not end it', (id) => [head(id, [OK]), head(id, [['a', 'b']])]);
test(breaks, 'stream', 'a field that cannot be a trailer', (id) => [head(id, [OK]), only(OK)(id)]);
test(breaks, 'stream', 'the head is too large', only(OK, ...Array(201).fill(['a', 'b'])));
test(breaks, 'connection', 'an unexpected PUSH_PROMISE', (id) => frame('PUSH_PROMISE', 4, id, word(2)));
test(breaks, 'connection', 'a stream that was never opened', (id) => answer(id + 2));
test(breaks, 'connection', 'an index outside the table', (id) => frame('HEADERS', 5, id, [0xfe]));
test(breaks, 'connection', 'a window that overflows', () => frame('WINDOW_UPDATE', 0, 0, word(2 ** 31 - 1)));
test(breaks, 'connection', 'too many control frames', () => Array(30_000).fill(frame('PING', 0, 0, Buffer.alloc(8))));

test('a response that breaks off never ends cleanly', async (t) => {
  for (const ending of [(id) => reset(id, 0), (id) => reset(id, REFUSED_STREAM)]) {
    const backend = await startBareBackend(t, ({ id }) => [head(id, [OK]), frame('DATA', 0, id, 'a'), ending(id)]);
    await t.throwsAsync(post(await startFront(t, backend), 'a'));
    t.is(backend.frames.filter(({ type }) => type === 'HEADERS').length, 1);
  }
});
