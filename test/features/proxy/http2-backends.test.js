// Ordinary requests to backends that speak HTTP/2.
import { randomBytes } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import test from 'ava';
import { execa } from 'execa';
import { describeRequest, digest, listen, startBackend } from '../../support/backends.js';
import { makeCertificate } from '../../support/certificates.js';
import { freePort, rawConnection } from '../../support/clients.js';
import { tempDir } from '../../support/files.js';
import { startHttp2Backend } from '../../support/http2-backends.js';
import { findProgram, testWith } from '../../support/programs.js';
import { json, startFront } from '../../support/proxy-front.js';
import { startSite, testEachProtocol } from '../../support/site.js';
import { until } from '../../support/wait.js';

const { cert, key, ssl } = await makeCertificate();
const TRUST = { 'proxy.ssl.cafile': ssl['certificate-file'] };
const KEEP = { 'proxy.timeout.keepalive': 600_000 };
const LARGE = randomBytes(1_500_000);
const version = (incoming, response) => incoming.resume().on('end', () => response.end(incoming.httpVersion));
const texts = async (site, count, options) => {
  const list = [];
  while (list.length < count) list.push((await site.get('/', options)).text);
  return list;
};

testEachProtocol('a request and its response pass whole', async (t, protocol) => {
  const backend = await startHttp2Backend(t, (incoming, response) => {
    if (incoming.url !== '/base/echo') return describeRequest(incoming, response);
    response.addTrailers({ 'x-sum': '1' });
    incoming.pipe(response);
  });
  const ask = (await startFront(t, `${backend.url}/base/`, KEEP)).client(protocol);
  const headers = { 'X-Mixed': 'a', 'cookie': 'b=1; c=2', 'te': 'trailers', 'x-long': 'v'.repeat(20_000) };
  const seen = await json(ask('/a%2Fb?q=1', { method: 'PUT', headers, body: LARGE }));
  t.like(seen, { method: 'PUT', url: '/base/a%2Fb?q=1', digest: digest(LARGE) });
  t.like(seen.headers, {
    ':scheme': 'http',
    ':authority': backend.authority,
    'content-length': String(LARGE.length),
    'x-mixed': 'a',
    'cookie': 'b=1; c=2',
    'te': 'trailers',
    'x-long': headers['x-long'],
    'x-forwarded-for': '127.0.0.1',
  });
  t.like((await json(ask('/'))).headers, { 'te': undefined, 'content-length': undefined, 'connection': undefined });
  const echoed = await ask('/echo', { method: 'POST', body: Readable.from([LARGE]) });
  t.deepEqual([digest(echoed.body), echoed.trailers['x-sum']], [digest(LARGE), '1']);
  t.like(await ask('/', { method: 'HEAD' }), { status: 200, text: '' });
  t.is(backend.sockets.length, 1);
});

test("a request's trailers and a 103 pass", async (t) => {
  const backend = await startHttp2Backend(t, (incoming, response) => {
    response.writeEarlyHints({ link: '</a.css>; rel=preload; nopush' });
    describeRequest(incoming, response);
  });
  const site = await startFront(t, backend);
  t.is((await site.client('HTTP/2')('/')).informational[0].status, 103);
  const connection = rawConnection(site.port);
  connection.write(
    'POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nX-Sum: 7\r\n\r\n',
  );
  t.regex(await connection.closed, /"trailers":\{"x-sum":"7"\},"size":1/);
});

test('proxy.http2.ratio is the share of requests to an https backend that take HTTP/2', async (t) => {
  const backend = await startHttp2Backend(t, version, { cert, key, allowHTTP1: true });
  for (const [ratio, count] of [
    [0, 0],
    [25, 2],
    [100, 8],
  ]) {
    const site = await startFront(t, backend, { ...TRUST, 'proxy.http2.ratio': ratio });
    t.is((await texts(site, 8)).filter((text) => text === '2.0').length, count);
  }
});

test('an https backend that declines HTTP/2 gets HTTP/1.1, on the same connection', async (t) => {
  const backend = await startBackend(t, describeRequest, { tls: { cert, key } });
  const site = await startFront(t, backend, { ...TRUST, ...KEEP, 'proxy.http2.ratio': 100 });
  for (const body of ['a', 'bc']) t.is((await json(site.get('/', { method: 'POST', body }))).size, body.length);
  t.is(backend.sockets.length, 1);
  const other = await startFront(t, backend, { ...TRUST, 'proxy.http2.ratio': 100 });
  const many = [1, 2, 3].map(() => json(other.get('/', { method: 'POST', body: Readable.from([LARGE]) })));
  for (const seen of await Promise.all(many)) t.is(seen.digest, digest(LARGE));
});

test('a pin is checked over HTTP/2 too', async (t) => {
  const backend = await startHttp2Backend(t, version, { cert, key });
  const site = await startFront(t, backend, {
    ...TRUST,
    'proxy.http2.ratio': 100,
    'proxy.ssl.pin': `sha256/${'A'.repeat(43)}=`,
  });
  t.is((await site.get('/')).status, 502);
  t.regex(site.errors.join(), /no pin matches/);
});

test('an http backend gets HTTP/2 only with force-cleartext and a ratio of 100', async (t) => {
  const [old, modern] = [
    await startBackend(t, version),
    await startHttp2Backend(t, version, {}, { path: join(tempDir(), 's') }),
  ];
  const forced = { 'proxy.http2.ratio': 100, 'proxy.http2.force-cleartext': true };
  t.deepEqual(await texts(await startFront(t, old, { 'proxy.http2.ratio': 100 }), 1), ['1.1']);
  t.deepEqual(await texts(await startFront(t, old, { ...forced, 'proxy.http2.ratio': 99 }), 1), ['1.1']);
  t.deepEqual(await texts(await startFront(t, `http://${modern.authority}`, forced), 1), ['2.0']);
  t.deepEqual(await texts(await startFront(t, [old.url, modern.url]), 2), ['1.1', '2.0']);
  const wrong = await startFront(t, `h2c://${old.authority}`);
  t.is((await wrong.get('/')).status, 502);
  t.regex(wrong.errors.join(), /does not speak HTTP\/2/);
});

for (const [whose, ours, theirs] of [
  ['our own', 3, 100],
  ["the backend's", 100, 3],
]) {
  test(`streams share connections up to ${whose} limit`, async (t) => {
    const held = [];
    const settings = { maxConcurrentStreams: theirs };
    const backend = await startHttp2Backend(t, (_, response) => held.push(response), { settings });
    const site = await startFront(t, backend, { 'proxy.http2.max-concurrent-streams': ours });
    const pending = Array.from({ length: 7 }, () => site.get('/'));
    await until(() => held.length === 7);
    const counts = new Map();
    for (const { stream } of held) counts.set(stream.session, (counts.get(stream.session) ?? 0) + 1);
    t.deepEqual([...counts.values()].sort(), [1, 3, 3]);
    for (const response of held) response.end();
    t.true((await Promise.all(pending)).every(({ status }) => status === 200));
    await until(() => backend.sockets.every((socket) => socket.destroyed));
  });
}

test('a client that reads nothing slows only its own stream, and its leaving resets that alone', async (t) => {
  let [written, endless] = [0, null];
  const backend = await startHttp2Backend(t, (incoming, response) => {
    if (incoming.url !== '/endless') return response.end(LARGE);
    const write = () => response.write(LARGE, (error) => error || write((written += LARGE.length)));
    write((endless = incoming.stream));
  });
  const site = await startFront(t, backend, KEEP);
  const [response] = await once(http.get(`${site.url}/endless`), 'response');
  for (let count = 0; count < 20; count++) t.is((await site.get('/')).body.length, LARGE.length);
  t.true(written < 15_000_000);
  await Promise.all([once(endless, 'close'), response.destroy()]);
  t.is(endless.rstCode, 8);
  t.is((await site.get('/')).status, 200);
  t.is(backend.sockets.length, 1);
});

test('an upload goes on after an early success, and stops after a refusal', async (t) => {
  const sizes = [];
  const backend = await startHttp2Backend(t);
  backend.server
    .removeAllListeners('request')
    .removeAllListeners('stream')
    .on('stream', (stream, headers) => {
      let size = 0;
      stream.on('data', (data) => (size += data.length)).on('close', () => sizes.push([size, stream.rstCode]));
      stream.respond({ ':status': Number(headers[':path'].slice(1)) });
      stream.end('said');
    });
  const site = await startFront(t, backend);
  t.like(await site.get('/202', { method: 'POST', body: LARGE }), { status: 202, text: 'said' });
  const body = new PassThrough();
  body.write('a');
  t.like(await site.get('/403', { method: 'POST', body }), { status: 403, text: 'said' });
  await until(() => sizes.length === 2);
  t.deepEqual(sizes, [
    [LARGE.length, 0],
    [1, 8],
  ]);
  t.deepEqual(site.errors, []);
});

test('proxy.expect and proxy.request-buffering apply', async (t) => {
  const backend = await startHttp2Backend(t);
  const post = async (directives) =>
    json((await startFront(t, backend, directives)).get('/', { method: 'POST', body: Readable.from([LARGE]) }));
  t.like(await post({ 'proxy.expect': true }), { size: LARGE.length, headers: { expect: '100-continue' } });
  t.like(await post({ 'proxy.request-buffering': true }), { headers: { 'content-length': String(LARGE.length) } });
});

test('a PROXY line or a login gets a connection that no other request shares', async (t) => {
  const held = [];
  const backend = await startHttp2Backend(
    t,
    (_, response) => held.push(response) % 2 || held.forEach((each) => each.end()),
  );
  const lines = [];
  const stripper = net.createServer((socket) =>
    socket.once('data', (data) => {
      const far = net.connect(backend.port, '127.0.0.1').on('error', () => {});
      lines.push(data.subarray(0, data.indexOf('\n') + 1).toString());
      far.write(data.subarray(lines.at(-1).length));
      socket.pipe(far).pipe(socket);
    }),
  );
  const named = await startFront(t, await listen(t, stripper, 'h2c'), { 'proxy.proxy-protocol': true });
  await Promise.all([named.get('/'), named.get('/')]);
  t.regex(lines.join(''), /^(PROXY TCP4 127.0.0.1 127.0.0.1 \d+ \d+\r\n){2}$/);
  const site = await startFront(t, backend, KEEP);
  await Promise.all([site.get('/', { headers: { authorization: 'Negotiate YIIa' } }), site.get('/')]);
  t.is(backend.sockets.length, 4);
  await until(() => backend.sockets.filter((socket) => !socket.destroyed).length === 1);
});

test('an upgrade goes by HTTP/1.1, and a backend that lacks it is not blamed', async (t) => {
  const handshake = { headers: { connection: 'upgrade', upgrade: 'websocket' } };
  const both = await startHttp2Backend(t, version, { cert, key, allowHTTP1: true });
  const secure = await startFront(t, both, { ...TRUST, 'proxy.http2.ratio': 100, 'proxy.websocket': true });
  t.deepEqual(await texts(secure, 1, handshake), ['1.1']);
  const only = { 'proxy.reverse.url': (await startHttp2Backend(t)).url, 'proxy.websocket': true };
  const site = await startSite(t, { paths: { '/': only, '/status': { status: true } } });
  t.is((await site.get('/', handshake)).status, 502);
  t.regex(site.errors.join(), /an upgrade to websocket goes by HTTP\/1.1/);
  t.like((await json(site.get('/status/json'))).backends[0], { requests: 1, failures: 0 });
});

test('a head that is larger than the backend allows gets 431, and costs the connection nothing', async (t) => {
  const backend = await startHttp2Backend(t, version, { settings: { maxHeaderListSize: 2000 } });
  const site = await startFront(t, backend, KEEP);
  t.is((await site.get('/', { headers: { 'x-a': 'a'.repeat(2000) } })).status, 431);
  t.deepEqual([await texts(site, 1), backend.sockets.length], [['2.0'], 1]);
});

test('health checks, rests and the status page work as over HTTP/1', async (t) => {
  const named = (name) => (incoming, response) =>
    response.writeHead(name + incoming.url === 'sick/up' ? 500 : 200).end(name);
  const [well, sick] = [await startHttp2Backend(t, named('well')), await startHttp2Backend(t, named('sick'))];
  const gone = `h2c://127.0.0.1:${await freePort()}`;
  const check = { path: '/up', interval: 600_000, timeout: 60_000 };
  const site = await startSite(t, {
    ...KEEP,
    paths: {
      '/': { 'proxy.reverse.url': [sick.url, well.url], 'proxy.health-check': check },
      '/rest': { 'proxy.reverse.url': [gone, well.url] },
      '/status': { status: true },
    },
  });
  await until(() => site.errors.some((line) => /health check of \/up fails .* it answered 500/.test(line)));
  t.deepEqual(await texts(site, 2), ['well', 'well']);
  t.is((await site.get('/rest', { method: 'POST', body: 'a' })).text, 'well');
  const { backends } = await json(site.get('/status/json'));
  const row = (url) => backends.find((each) => each.url === url.replace('h2c', 'http'));
  t.like(row(well.url), { requests: 3, failures: 0, active: 0, idle: 1 });
  t.like(row(sick.url), { requests: 0, unhealthy: 1 });
  t.like(row(gone), { requests: 1, failures: 1 });
});

test('requests are spread over the addresses of a name', async (t) => {
  const { lookup } = dns;
  const addresses = ['127.0.0.1', '127.0.0.2'];
  dns.lookup = (host, options, done) =>
    host === 'pair.test'
      ? setImmediate(
          done,
          null,
          addresses.map((address) => ({ address })),
        )
      : lookup(host, options, done);
  t.teardown(() => (dns.lookup = lookup));
  const port = await freePort();
  for (const host of addresses) await startHttp2Backend(t, (_, response) => response.end(host), {}, { host, port });
  const site = await startFront(t, `h2c://pair.test:${port}`, KEEP);
  await until(async () => new Set(await texts(site, 2)).size === 2);
  t.deepEqual(
    (await texts(site, 4)).sort(),
    addresses.flatMap((host) => [host, host]),
  );
});

testWith('nghttpd')('nghttpd serves through the proxy, with padding, trailers and small windows', async (t) => {
  const port = await freePort();
  const flags = ['--no-tls', '-a', '127.0.0.1', '-d', tempDir({ large: LARGE }), '--echo-upload', '--trailer=x-sum: 1'];
  const strict = ['--padding=200', '--window-bits=10', '--max-concurrent-streams=2', '--header-table-size=0'];
  const child = execa(findProgram('nghttpd'), [...flags, ...strict, port], { reject: false });
  t.teardown(() => child.kill());
  const ask = (await startFront(t, `h2c://127.0.0.1:${port}`)).client('HTTP/2');
  await until(async () => (await ask('/absent')).status === 404);
  const body = LARGE.subarray(0, 100_000);
  const [echoed, ...files] = await Promise.all([
    ask('/', { method: 'POST', body }),
    ...[1, 2, 3].map(() => ask('/large')),
  ]);
  t.is(digest(echoed.body), digest(body));
  for (const file of files) t.deepEqual([digest(file.body), file.trailers['x-sum']], [digest(LARGE), '1']);
});
