// The life of requests and connections: uploads, cancellation, priorities, waits, tunnels and drains.
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { WebSocketServer } from 'ws';
import { listen, startBackend } from '../support/backends.js';
import { patternBytes, tempDir } from '../support/files.js';
import { echo, gate, handledBy } from '../support/handler.js';
import { CODES, frame, headers, rawHttp3, readFrames, requestFrame, varint } from '../support/http3-frames.js';
import { connectHttp3 } from '../support/http3.js';
import { waitForLines } from '../support/logs.js';
import { startSite, testHttp3 as test } from '../support/site.js';
import { until } from '../support/wait.js';

const OK = { respond: { status: 200, body: 'ok' } };

async function start(t, paths, config = {}, options = {}) {
  const site = await startSite(t, { http3: true, paths: { '/ok': OK, ...paths }, ...config });
  const peer = await rawHttp3(t, site.tlsUrl, options);
  // The server has read all that was sent before the request that this makes.
  return { site, peer, settle: () => peer.get('/ok').response() };
}

async function connect(t, paths, config = {}) {
  const site = await startSite(t, { http3: true, paths, ...config });
  const connection = await connectHttp3(site.tlsUrl);
  t.teardown(connection.close);
  return connection;
}

/** A handler that answers once it is opened. `seen` has the requests that reached it. */
function held(answer = () => ({ body: 'late' })) {
  const [opened, seen] = [gate(), []];
  const directives = handledBy(async (request) => (seen.push(request), await opened, answer(request)));
  return { directives, seen, open: opened.open, reached: (count) => until(() => seen.length >= count, 'requests') };
}

test('a GET whose stream ends in a later packet has no body', async (t) => {
  const backend = await startBackend(t);
  const { peer, settle } = await start(t, { '/': { 'proxy.reverse.url': backend.url } });
  const [bare, full] = [peer.open(requestFrame('/')), peer.open(requestFrame('/'))];
  await settle();
  const seen = JSON.parse((await bare.end().response()).text);
  t.like(seen.headers, { 'transfer-encoding': undefined, 'content-length': undefined });
  t.is(JSON.parse((await full.end(frame('DATA', 'abc')).response()).text).size, 3);
});

test('100 Continue comes when the body is wanted, and a refusal stops the upload', async (t) => {
  const { peer } = await start(t, { '/': echo, '/no': { respond: 403 } });
  const [wanted, refused] = ['/', '/no'].map((path) =>
    peer.open(requestFrame(path, 'POST', { expect: '100-continue' })),
  );
  t.is((await peer.until(() => readFrames(wanted.bytes)[0])).fields[':status'], '100');
  t.is((await wanted.end(frame('DATA', 'abc')).response()).text, 'abc');
  t.like(await refused.response(), { frames: [{ fields: { ':status': '403' } }], reset: null });
  t.is(await peer.until(() => refused.stopped), 'NO_ERROR');
});

test('a body past limit-request-body gets 413, whether or not it says so first', async (t) => {
  const { peer } = await start(t, { '/': echo }, { 'limit-request-body': 10 });
  t.is((await peer.open(requestFrame('/', 'POST', { 'content-length': '11' })).response()).status, 413);
  t.is((await peer.open(requestFrame('/', 'POST'), frame('DATA', 'x'.repeat(11))).response()).status, 413);
});

test('an upload gets no credit until its handler reads, and then the wide window', async (t) => {
  const handler = held(async (request) => ({ body: String((await request.bytes()).length) }));
  const { peer, settle } = await start(t, { '/': handler.directives }, { 'http3-input-window-size': 1_000_000 });
  const stream = peer.open(requestFrame('/', 'POST'), frame('DATA', Buffer.alloc(200_000)));
  await handler.reached(1);
  for (let i = 0; i < 5; i++) await settle();
  t.true(stream.quic.window < -100_000);
  handler.open();
  await peer.until(() => stream.quic.window > 500_000);
  t.is((await stream.end().response()).text, '200000');
});

test('a handler that has answered may go on reading the body', async (t) => {
  const received = gate();
  const handler = handledBy((request) => (request.text().then(received.open), { body: 'early' }));
  const { peer } = await start(t, { '/': handler });
  const stream = peer.open(requestFrame('/', 'POST'), frame('DATA', 'one '));
  t.is((await stream.response()).text, 'early');
  stream.end(frame('DATA', 'two'));
  t.deepEqual([await received, stream.stopped], ['one two', null]);
});

test('trailers pass each way', async (t) => {
  const backend = await startBackend(t, (incoming, response) =>
    incoming.resume().on('end', () => {
      response.write('body');
      response.addTrailers({ 'x-seen': incoming.trailers['x-sum'] });
      response.end();
    }),
  );
  const { request } = await connect(t, { '/': { 'proxy.reverse.url': backend.url } });
  const options = { method: 'POST', body: 'hi', trailers: { 'x-sum': '7' }, headers: { 'content-length': [] } };
  t.like(await request('/', options), { text: 'body', trailers: { 'x-seen': '7' } });
});

test('heads larger than a packet, and than a stream window, pass each way', async (t) => {
  const value = patternBytes(45_000).toString('hex');
  const mirror = handledBy((request) => ({ headers: { 'x-seen': request.header('x-large') }, body: 'ok' }));
  const { request } = await connect(t, { '/': mirror });
  t.like(await request('/', { headers: { 'x-large': value } }), { text: 'ok', headers: { 'x-seen': value } });
});

test('a reset, a STOP_SENDING or a close each cancel the handler', async (t) => {
  const handler = held();
  const { peer } = await start(t, { '/': handler.directives });
  const ways = [
    (stream) => stream.quic.reset(CODES.REQUEST_CANCELLED),
    (stream) => stream.quic.stopSending(CODES.REQUEST_CANCELLED),
    () => peer.connection.close(CODES.NO_ERROR),
  ];
  for (const [index, leave] of ways.entries()) {
    const stream = peer.open(requestFrame('/', 'POST'));
    await handler.reached(index + 1);
    const aborted = once(handler.seen[index].signal, 'abort');
    leave(stream);
    await aborted;
    if (index < 2) t.is(await peer.until(() => (index === 0 ? stream.reset : stream.stopped)), 'REQUEST_CANCELLED');
  }
});

test('a file that shrinks resets its own stream alone', async (t) => {
  const root = tempDir({ large: patternBytes(1_000_000) });
  const { peer, settle } = await start(t, { '/': { 'file.dir': root } }, {}, { transport: { streamWindow: 20_000 } });
  const stream = Object.assign(peer.get('/large'), { reads: false });
  await peer.until(() => stream.length > 0);
  truncateSync(join(root, 'large'), 10);
  stream.quic.widenWindow(2_000_000);
  t.is((await stream.response()).reset, 'INTERNAL_ERROR');
  t.is((await settle()).text, 'ok');
});

/** Answers requests with these Priority fields at one moment, and gives the order in which their bodies came. */
async function orderOf(t, priorities, { before = () => {}, after = () => {} } = {}) {
  const handler = held(() => ({ body: Buffer.alloc(150_000) }));
  const { peer, settle } = await start(t, { '/': handler.directives });
  const update = (index, field) => peer.control.send(frame('PRIORITY_UPDATE', varint(4 * index), field));
  before(update);
  const streams = priorities.map((priority) => peer.get('/', priority === null ? {} : { priority }));
  await handler.reached(streams.length);
  after(update);
  await settle();
  const order = [];
  for (const [index, stream] of streams.entries())
    stream.onData = (size) => stream.length + size > 1000 && order.at(-1) !== index && order.push(index);
  handler.open();
  await Promise.all(streams.map((stream) => stream.response()));
  return order;
}

test('responses go by urgency, and then in the order of their requests', async (t) => {
  t.deepEqual(await orderOf(t, ['u=5', 'u=1', null, 'u=3']), [1, 2, 3, 0]);
});

test('incremental responses take turns, as do those of a client that gives no priority', async (t) => {
  for (const priority of ['i', null]) t.deepEqual((await orderOf(t, [priority, priority])).slice(0, 4), [0, 1, 0, 1]);
});

test('PRIORITY_UPDATE wins over the field, whether it comes before its request or after', async (t) => {
  const updates = { before: (update) => update(1, 'u=2'), after: (update) => update(2, 'u=0') };
  t.deepEqual(await orderOf(t, ['u=3', 'u=7', 'u=7'], updates), [2, 1, 0]);
});

for (const [window, outcome] of [
  ['streamWindow', (peer, stream) => peer.until(() => stream.reset)],
  ['connectionWindow', (peer) => peer.closeCode()],
]) {
  test(`a client that keeps its ${window} shut is cut off after send-timeout`, async (t) => {
    const paths = { '/': handledBy(() => ({ body: Buffer.alloc(500_000) })) };
    const { peer } = await start(t, paths, { 'send-timeout': 1 }, { transport: { [window]: 20_000 } });
    t.is(await outcome(peer, Object.assign(peer.get('/'), { reads: false })), 'REQUEST_CANCELLED');
  });
}

test('a drain serves the streams below its last GOAWAY, rejects the rest, and closes cleanly', async (t) => {
  const handler = held(() => ({ body: Buffer.alloc(300_000) }));
  const { site, peer } = await start(t, { '/': handler.directives });
  const [running, halfSent] = [peer.get('/'), peer.open(requestFrame('/').subarray(0, 9))];
  await handler.reached(1);
  const closed = site.close();
  await peer.until(() => peer.goAways().length === 2);
  t.deepEqual(peer.goAways(), [2 ** 62 - 4, 8]);
  t.is((await peer.get('/').response()).reset, 'REQUEST_REJECTED');
  halfSent.end(requestFrame('/').subarray(9));
  handler.open();
  for (const stream of [running, halfSent]) t.is((await stream.response()).text.length, 300_000);
  t.deepEqual([await peer.closeCode(), handler.seen.length], ['NO_ERROR', 2]);
  await closed;
});

test('a request that crosses the first GOAWAY is served, or else the last one says that it was not', async (t) => {
  const { site, peer, settle } = await start(t, {});
  await settle();
  site.close();
  const crossing = peer.get('/ok');
  await peer.closeCode();
  t.is(crossing.ended, crossing.id < peer.goAways()[1]);
});

test('http3-graceful-shutdown-timeout ends a drain', async (t) => {
  const handler = held();
  const { site, peer } = await start(t, { '/': handler.directives }, { 'http3-graceful-shutdown-timeout': 0.1 });
  peer.get('/');
  await handler.reached(1);
  site.close();
  t.is(await peer.closeCode(), 'REQUEST_CANCELLED');
});

test('the log shows the stream, the version and the figures of QUIC', async (t) => {
  const path = join(tempDir(), 'access.log');
  const format = '%H %{http3.stream-id}x %{http2.stream-id}x %{http3.quic-version}x %{http3.quic-stats}x';
  const { site, settle } = await start(t, {}, { 'access-log': { path, format } });
  await settle();
  await settle();
  await site.get('/ok');
  const lines = await waitForLines(path, 3);
  t.regex(lines[1], /^HTTP\/3 4 - 1 num-packets\.received=[1-9]\d*(,[a-z.-]+=\d+)+$/);
  t.is(lines[2], 'HTTP/1.1 - - - -');
});

async function startWebSockets(t) {
  const server = http.createServer();
  const webSockets = new WebSocketServer({ server });
  webSockets.on('connection', (socket) => socket.on('message', (data) => socket.send(data, { binary: true })));
  const { url } = await listen(t, server);
  return { webSockets, paths: { '/': { 'proxy.reverse.url': url, 'proxy.websocket': true } } };
}

const UPGRADE = { method: 'CONNECT', protocol: 'websocket', headers: { 'sec-websocket-version': '13' }, ended: false };

test('WebSockets share a connection, carry more than a body may, and pass on either ending', async (t) => {
  const { webSockets, paths } = await startWebSockets(t);
  const { client, open } = await connect(t, paths, { 'limit-request-body': 10 });
  for (const leave of [(stream) => stream.end(), (stream) => stream.destroy(), (_, socket) => socket.terminate()]) {
    const stream = await open('/chat', UPGRADE);
    const [[socket], [head]] = await Promise.all([once(webSockets, 'connection'), once(stream, 'response')]);
    t.deepEqual([head.status, client.session.peer.extendedConnect], [200, true]);
    // This is a binary frame with a mask of zeros.
    stream.write(Buffer.from('\x82\x93\0\0\0\0more than ten bytes', 'latin1'));
    t.is((await once(stream, 'data'))[0].subarray(2).toString(), 'more than ten bytes');
    const ended = new Promise((resolve) => stream.on('end', resolve).on('close', resolve));
    leave(stream, socket);
    await Promise.all([once(socket, 'close'), ended]);
  }
});

test('CONNECT opens a tunnel through the forward proxy, and each direction ends by itself', async (t) => {
  const { port } = await listen(
    t,
    net.createServer((socket) => socket.pipe(socket)),
  );
  const host = `127.0.0.1:${port}`;
  const { open } = await connect(t, { '/': { 'proxy.connect': [`+${host}`] } });
  const stream = await open(null, { method: 'CONNECT', headers: { host }, ended: false });
  const bytes = patternBytes(200_000);
  t.true(Buffer.concat(await stream.end(bytes).toArray()).equals(bytes));
});

test('a HEADERS frame inside a tunnel closes the connection', async (t) => {
  const { peer } = await start(t, (await startWebSockets(t)).paths);
  const stream = peer.open(requestFrame('/', 'CONNECT', { ':protocol': 'websocket', ...UPGRADE.headers }));
  await peer.until(() => stream.length > 0);
  stream.send(headers([['a', 'b']]));
  t.is(await peer.closeCode(), 'FRAME_UNEXPECTED');
});
