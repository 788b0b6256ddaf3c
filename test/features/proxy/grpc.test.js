import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync, readlinkSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import test from 'ava';
import { HpackDecoder } from '../../../dist/core/http2/hpack/decoder.js';
import { listen } from '../../support/backends.js';
import { makeCertificate } from '../../support/certificates.js';
import { freePort } from '../../support/clients.js';
import { tempDir } from '../../support/files.js';
import { framed, grpc, grpcClient, metadata, startGrpcBackend, statusOf } from '../../support/grpc.js';
import { head, reset, startBareBackend, startHttp2Backend } from '../../support/http2-backends.js';
import { END_HEADERS, END_STREAM, frame, rawHttp2, requestFrame } from '../../support/http2-frames.js';
import { startFront } from '../../support/proxy-front.js';
import { startSite, testEachProtocol } from '../../support/site.js';
import { until } from '../../support/wait.js';

const GRPC = { 'content-type': 'application/grpc', 'te': 'trailers' };

async function start(t, directives, global, options) {
  const backend = await startGrpcBackend(t, options);
  const site = await startFront(t, backend, directives, global);
  return { backend, site, client: grpcClient(t, site.port) };
}

async function say(call, text) {
  call.write(text);
  return (await once(call, 'data'))[0];
}

test('all four kinds of call pass, with their metadata', async (t) => {
  const { client, site } = await start(t);
  const sent = metadata({ 'x-text': 'a b', 'x-data-bin': Buffer.from([0, 255]) });
  const [status] = await once(
    client.unary('hello', sent, (error, text) => t.deepEqual([error, text], [null, 'hello'])),
    'status',
  );
  t.like(status.metadata.getMap(), sent.getMap());
  t.is(await client.ask('x'.repeat(3_000_000)), 'x'.repeat(3_000_000));
  t.deepEqual(await client.list('3').toArray(), ['1', '2', '3']);
  const total = await new Promise((resolve) => {
    const call = client.count((error, bytes) => resolve(error ?? bytes));
    for (const text of ['a', 'bb', 'ccc']) call.write(text);
    call.end();
  });
  t.is(total, '6');
  const chat = client.chat();
  t.deepEqual([await say(chat, 'one'), await say(chat, 'two')], ['one', 'two']);
  t.is(await statusOf(chat.end()), 'OK');
  t.deepEqual(site.errors, []);
});

test('250 two-way streams answer at once with no setting, and one that is not read holds up no other', async (t) => {
  const { site, client } = await start(t);
  const unread = client.chat().on('error', () => {});
  for (let count = 0; count < 40; count++) unread.write('x'.repeat(100_000));
  const clients = [client, grpcClient(t, site.port), grpcClient(t, site.port)];
  const calls = Array.from({ length: 250 }, (_, index) => clients[index % 3].chat());
  for (const round of ['a', 'b']) {
    const texts = calls.map((_, index) => round + index);
    t.deepEqual(await Promise.all(calls.map((call, index) => say(call, texts[index]))), texts);
  }
  t.deepEqual(new Set(await Promise.all(calls.map((call) => statusOf(call.end())))), new Set(['OK']));
  t.is((await unread.end().toArray()).length, 40);
});

test("the backend's error keeps its status, text and metadata, and ends a stream that is still open", async (t) => {
  const { client } = await start(t);
  const error = await new Promise((resolve) => client.unary('fail', resolve));
  t.deepEqual([error.code, error.details, error.metadata.get('hint')], [5, 'no such thing: é', ['none']]);
  const chat = client.chat();
  await say(chat, 'one');
  chat.write('fail');
  t.is(await statusOf(chat), 'NOT_FOUND');
});

test('a trailers-only response stays one frame, whatever filters the path has', async (t) => {
  const filters = { 'compress': true, 'server-timing': 'enforce', 'header.unset': 'x-a' };
  const peer = rawHttp2((await start(t, filters)).site.port);
  t.teardown(() => peer.socket.destroy());
  peer.send(
    requestFrame(1, '/test.Echo/Unary', { method: 'POST', fields: Object.entries(GRPC), flags: END_HEADERS }),
    frame('DATA', END_STREAM, 1, framed('fail')),
  );
  const { flags, payload } = await peer.waitFor({ type: 'HEADERS' });
  const { items } = new HpackDecoder().decode(payload, 0, payload.length);
  t.deepEqual([flags & END_STREAM, items[items.indexOf('grpc-status') + 1]], [END_STREAM, '5']);
});

testEachProtocol('a call gets its trailers, and is neither compressed nor stored first', async (t, protocol) => {
  const backend = await startHttp2Backend(t, (incoming, response) =>
    incoming.once('data', (message) => {
      response.writeHead(200, { 'content-type': 'application/grpc+json', 'content-length': message.length });
      response.addTrailers({ 'grpc-status': '0', 'x-te': incoming.headers.te });
      response.end(message);
    }),
  );
  const site = await startFront(t, backend, {
    'compress': true,
    'proxy.request-buffering': true,
    'proxy.expect': true,
  });
  const body = new PassThrough();
  body.write(framed('x'.repeat(500)));
  const headers = { 'content-type': 'application/grpc+json', 'accept-encoding': 'gzip' };
  const response = await site.client(protocol)('/a.B/C', { method: 'POST', headers, body });
  t.deepEqual(response.body, framed('x'.repeat(500)));
  t.deepEqual({ ...response.trailers }, { 'grpc-status': '0', 'x-te': 'trailers' });
});

test('a call that the client cancels, or whose deadline passes, is cancelled at the backend', async (t) => {
  const { client, backend } = await start(t);
  const chat = client.chat();
  await say(chat, 'one');
  const [status] = await Promise.all([statusOf(chat), once(backend.events, 'cancelled'), chat.cancel()]);
  t.is(status, 'CANCELLED');
  const deadline = Date.now() + 600_000;
  const held = client.unary('hold', { deadline }, () => {});
  const [call] = await once(backend.events, 'call');
  t.true(Math.abs(call.getDeadline() - deadline) < 60_000);
  await Promise.all([once(backend.events, 'cancelled'), held.cancel()]);
});

test("the backend's reset reaches the client as the status that it stands for", async (t) => {
  const began = (id) => [
    head(id, [
      [':status', '200'],
      ['content-type', 'application/grpc'],
    ]),
    frame('DATA', 0, id, framed('a')),
  ];
  const backend = await startBareBackend(t, ({ id, body }) => {
    const [when, code] = body.slice(5).split(' ');
    return [...(when === 'late' ? began(id) : []), reset(id, Number(code))];
  });
  const client = grpcClient(t, (await startFront(t, backend)).port);
  t.is(await client.ask('early 8'), 'CANCELLED');
  t.is(await statusOf(client.list('late 8')), 'CANCELLED');
  t.is(await statusOf(client.list('late 11')), 'RESOURCE_EXHAUSTED');
  t.is(await client.ask('early 2'), 'INTERNAL');
  t.is(await client.ask('early 7'), 'UNAVAILABLE');
});

test("the proxy's own errors are UNAVAILABLE, and the log has the status that they stand for", async (t) => {
  const path = join(tempDir(), 'access.log');
  const log = { 'access-log': { path, format: '%s %<s %{grpc-status}o' } };
  const site = await startFront(t, `h2c://127.0.0.1:${await freePort()}`, log);
  t.is(await grpcClient(t, site.port).ask('a'), 'UNAVAILABLE');
  t.is(await until(() => readFileSync(path, 'utf8')), '200 502 14\n');
  t.regex(site.errors.join(), /ECONNREFUSED|refused/);
  t.is((await site.get('/')).status, 502);
});

test('a backend that dies in a stream gives UNAVAILABLE', async (t) => {
  const backend = await startHttp2Backend(t, (_, response) =>
    response.writeHead(200, { 'content-type': 'application/grpc' }).write(framed('a')),
  );
  const chat = grpcClient(t, (await startFront(t, backend)).port).chat();
  await once(chat, 'data');
  backend.sockets[0].resetAndDestroy();
  t.is(await statusOf(chat), 'UNAVAILABLE');
});

test("silence past the path's timeouts is DEADLINE_EXCEEDED", async (t) => {
  const { client, site } = await start(t, { 'proxy.timeout.io': 100, 'proxy.timeout.connect': 60_000 });
  t.is(await client.ask('hold'), 'DEADLINE_EXCEEDED');
  t.is(await statusOf(client.chat()), 'DEADLINE_EXCEEDED');
  t.regex(site.errors.join(), /no response came in 100 ms.*the stream was quiet for 100 ms/);
});

test("a quiet stream outlives the server's own timeout for a body, which still ends other uploads", async (t) => {
  const backend = await startGrpcBackend(t);
  const reader = await startHttp2Backend(t, (incoming) => incoming.resume());
  const paths = {
    '/': { 'proxy.reverse.url': reader.url },
    '/test.Echo': { 'proxy.reverse.url': `${backend.url}/test.Echo` },
  };
  const site = await startSite(t, { 'http2-idle-timeout': 1, paths });
  const peer = rawHttp2(site.port);
  t.teardown(() => peer.socket.destroy());
  peer.send(
    requestFrame(1, '/test.Echo/Chat', { method: 'POST', fields: Object.entries(GRPC), flags: END_HEADERS }),
    requestFrame(3, '/upload', { method: 'POST', flags: END_HEADERS }),
  );
  await peer.waitFor({ type: 'DATA', id: 3 });
  t.is(String(peer.bodyOf(3)), 'request timeout');
  await peer.roundTrip();
  peer.send(frame('DATA', 0, 1, framed('still here')));
  await peer.waitFor({ type: 'DATA', id: 1 });
  t.deepEqual(peer.bodyOf(1), framed('still here'));
});

test('limit-request-body holds until the backend has answered in gRPC, and nothing is stored on disk', async (t) => {
  const global = { 'limit-request-body': 3_000_000, 'temp-buffer-path': tempDir() };
  const { client, backend } = await start(t, {}, global);
  const text = 'x'.repeat(500_000);
  const chat = client.chat();
  for (let count = 0; count < 8; count++) t.is((await say(chat, text)).length, text.length);
  t.is(await statusOf(chat.end()), 'OK');

  const upload = client.count(() => {});
  const [call] = await once(backend.events, 'call');
  for (let count = 0; count < 5; count++) await Promise.all([once(call, 'data'), upload.write(text)]);
  const open = readdirSync('/proc/self/fd').flatMap((fd) =>
    existsSync(`/proc/self/fd/${fd}`) ? readlinkSync(`/proc/self/fd/${fd}`) : [],
  );
  t.deepEqual(
    open.filter((path) => path.startsWith(global['temp-buffer-path'])),
    [],
  );
  upload.write(text);
  t.is(await statusOf(upload), 'RESOURCE_EXHAUSTED');
});

test('calls on one connection are balanced one by one, and every one takes HTTP/2 over TLS', async (t) => {
  const tls = await makeCertificate();
  const backends = [await startGrpcBackend(t, { name: 'a' }), await startGrpcBackend(t, { name: 'b', tls })];
  const directives = { 'proxy.http2.ratio': 1, 'proxy.ssl.cafile': tls.ssl['certificate-file'] };
  const client = grpcClient(
    t,
    (
      await startFront(
        t,
        backends.map(({ url }) => url),
        directives,
      )
    ).port,
  );
  const answers = [];
  for (let count = 0; count < 6; count++) answers.push(await client.ask('!'));
  t.deepEqual(answers, ['a!', 'b!', 'a!', 'b!', 'a!', 'b!']);
});

test('100 graceful restarts of a backend lose no unary call, and run none twice', async (t) => {
  // Each version takes over the listening socket, as under systemd, and the one before it then drains.
  let current = await startGrpcBackend(t);
  const versions = [current];
  const injectorOf = ({ server }) => server.createConnectionInjector(grpc.ServerCredentials.createInsecure());
  let injector = injectorOf(current);
  const socket = await listen(
    t,
    net.createServer({ noDelay: true }, (each) => injector.injectConnection(each)),
    'h2c',
  );
  const site = await startFront(t, socket);
  const client = grpcClient(t, site.port);
  const sent = [];
  const lanes = Array.from({ length: 4 }, async () => {
    while (versions.length <= 100) {
      const id = `id-${sent.length}`;
      sent.push(id);
      t.is(await client.ask(id), id);
    }
  });
  while (versions.length <= 100) {
    const old = current;
    await once(old.events, 'call');
    current = await startGrpcBackend(t);
    injector = injectorOf(current);
    old.server.tryShutdown(() => {});
    versions.push(current);
  }
  await Promise.all(lanes);
  t.deepEqual(versions.flatMap(({ ran }) => ran).sort(), sent.sort());
  t.deepEqual(site.errors, []);
});
