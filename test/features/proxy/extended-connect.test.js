import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { WebSocketServer } from 'ws';
import { listen, startBackend, startRawBackend } from '../../support/backends.js';
import { tempDir } from '../../support/files.js';
import { startSite } from '../../support/site.js';

async function startEcho(t) {
  const server = http.createServer();
  const webSockets = new WebSocketServer({ server });
  webSockets.on('connection', (socket) => socket.on('message', (data) => socket.send(data, { binary: true })));
  return { webSockets, ...(await listen(t, server)) };
}

async function connect(t, paths, config = {}) {
  const site = await startSite(t, { paths, ...config });
  const session = http2.connect(site.tlsUrl, { rejectUnauthorized: false });
  t.teardown(() => session.destroy());
  const [settings] = await once(session, 'remoteSettings');
  async function open(path, headers = {}) {
    const stream = session.request(
      { ':method': 'CONNECT', ':protocol': 'websocket', ':path': path, 'sec-websocket-version': '13', ...headers },
      { endStream: false },
    );
    const [head] = await once(
      stream.on('error', () => {}),
      'response',
    );
    return { stream, head };
  }
  return { site, session, settings, open };
}

const proxied = ({ url }) => ({ 'proxy.reverse.url': url, 'proxy.websocket': true });
/** A frame of under 126 bytes, with a mask of zeros. */
const message = (text) => Buffer.concat([Buffer.from([0x82, 0x80 | text.length, 0, 0, 0, 0]), Buffer.from(text)]);

async function echoes(stream, text) {
  stream.write(message(text));
  return (await once(stream, 'data'))[0].subarray(2).toString();
}

test('it is offered only where some path passes WebSockets on', async (t) => {
  t.false((await connect(t, { '/': { respond: 204 } })).settings.enableConnectProtocol);
});

test('WebSockets share a connection, and the backend gets the handshake of HTTP/1.1', async (t) => {
  const backend = await startEcho(t);
  const { open, settings } = await connect(t, { '/': proxied(backend) });
  t.true(settings.enableConnectProtocol);
  const seen = once(backend.webSockets, 'connection');
  const first = await open('/chat?a=1', { 'sec-websocket-protocol': 'v1', 'sec-websocket-key': 'bad' });
  t.like((await seen)[1], { method: 'GET', url: '/chat?a=1', headers: { upgrade: 'websocket' } });
  t.like(first.head, { ':status': 200, 'sec-websocket-protocol': 'v1', 'sec-websocket-accept': undefined });
  const second = await open('/');
  t.deepEqual(await Promise.all([echoes(first.stream, 'one'), echoes(second.stream, 'two')]), ['one', 'two']);
});

test('the limits of a request body do not apply to it', async (t) => {
  const config = { 'limit-request-body': 10, 'http2-idle-timeout': 3 };
  const { stream } = await (await connect(t, { '/': proxied(await startEcho(t)) }, config)).open('/');
  await sleep(3300);
  t.is(await echoes(stream, 'more than ten bytes'), 'more than ten bytes');
});

test('an end or a reset of either side reaches the other', async (t) => {
  const backend = await startEcho(t);
  const { open } = await connect(t, { '/': proxied(backend) });
  for (const leave of [
    (stream) => stream.end(),
    (stream) => stream.close(http2.constants.NGHTTP2_CANCEL),
    (stream, socket) => (socket.terminate(), stream.on('end', () => stream.end())),
  ]) {
    const [[socket], { stream }] = await Promise.all([once(backend.webSockets, 'connection'), open('/')]);
    const closed = [socket, stream.resume()].map((side) => new Promise((resolve) => side.on('close', resolve)));
    leave(stream, socket);
    await t.notThrowsAsync(Promise.all(closed));
  }
});

test('a refusal passes, and no other answer looks like an open WebSocket', async (t) => {
  const answer = (status) => startBackend(t, (_, response) => response.writeHead(status).end());
  const liar = await startRawBackend(t, (socket) =>
    socket.write('HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: x\r\n\r\n'),
  );
  const echo = await startEcho(t);
  const { open } = await connect(t, {
    '/refuses': proxied(await answer(401)),
    '/ignores': proxied(await answer(200)),
    '/lies': proxied(liar),
    '/file': { 'file.dir': tempDir({ a: 'a' }) },
    '/guarded': { ...proxied(echo), when: [{ method: 'GET', respond: 403 }] },
  });
  const statuses = { '/refuses': 401, '/ignores': 502, '/lies': 502, '/file/a': 502, '/guarded': 403 };
  for (const [path, status] of Object.entries(statuses)) t.is((await open(path)).head[':status'], status, path);
  t.is((await open('/refuses', { ':protocol': 'connect-udp' })).head[':status'], 501);
});
