// Through the built command, in front of node:http and nginx.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { execa } from 'execa';
import { digest, startBackend } from '../../support/backends.js';
import { freePort, request } from '../../support/clients.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { grpcClient, startGrpcBackend } from '../../support/grpc.js';
import { childrenOf, runH2o, startH2o, writeConfig } from '../../support/h2o.js';
import { findProgram, testWith } from '../../support/programs.js';
import { json } from '../../support/proxy-front.js';
import { until } from '../../support/wait.js';

const MEGABYTE = patternBytes(1 << 20);

function startProxy(t, url, env = {}) {
  const config = {
    'listen': { host: '127.0.0.1', port: 0 },
    'num-threads': 1,
    'hosts': { default: { paths: { '/': { 'proxy.reverse.url': url } } } },
  };
  return startH2o(t, ['-c', writeConfig(config)], { env });
}

test('serve --proxy passes everything on, and serves nothing from the working directory', async (t) => {
  const backend = await startBackend(t);
  const h2o = await startH2o(t, ['serve', '--proxy', backend.url, '--listen', '0'], {
    cwd: tempDir({ 'secret.txt': 'secret', 'h2o.conf': 'broken' }),
  });
  t.like(await json(request(h2o.url, '/secret.txt', { method: 'POST', body: 'hi' })), { url: '/secret.txt', size: 2 });
  const { headers } = await json(
    request(h2o.url, '/', { headers: { 'host': 'a.test', 'x-forwarded-host': 'b.test' } }),
  );
  t.like(headers, { 'host': backend.authority, 'x-forwarded-host': 'a.test' });
  t.is(
    (await json(request(h2o.url, '/secret.txt', { headers: { connection: 'upgrade', upgrade: 'websocket' } }))).headers
      .upgrade,
    'websocket',
  );
});

test('serve DIR --proxy serves the files, and passes the rest on', async (t) => {
  const h2o = await startH2o(t, [
    'serve',
    tempDir({ 'a.txt': 'file' }),
    '--proxy',
    (await startBackend(t)).url,
    '--listen',
    '0',
  ]);
  t.is((await request(h2o.url, '/a.txt')).text, 'file');
  t.like(await json(request(h2o.url, '/api', { method: 'PUT', body: 'hi' })), { url: '/api', size: 2 });
});

test("with --preserve-host, no Location names the backend's port under another scheme", async (t) => {
  const backend = await startBackend(t, ({ headers }, response) =>
    response.writeHead(302, { 'location': headers['x-location'], 'x-host': headers.host }).end(),
  );
  const h2o = await startH2o(t, ['serve', '--proxy', backend.url, '--preserve-host', '--listen', '0']);
  for (const [location, expected = location] of [
    [`https://${backend.authority}/a?b`, 'http://a.test/a?b'],
    [`https://a.test:${backend.port}/a`, 'http://a.test/a'],
    [`https://b.test:${backend.port}/a`],
    ['https://a.test/a'],
  ]) {
    const { headers } = await request(h2o.url, '/', { headers: { 'host': 'a.test', 'x-location': location } });
    t.like(headers, { 'location': expected, 'x-host': 'a.test' });
  }
});

test('serve --proxy with an h2c URL passes gRPC on', async (t) => {
  const h2o = await startH2o(t, ['serve', '--proxy', (await startGrpcBackend(t)).url, '--listen', '0']);
  t.is(await grpcClient(t, new URL(h2o.url).port).ask('hello'), 'hello');
});

test('serve --proxy refuses what is not a URL', async (t) => {
  const { exitCode, stderr } = await runH2o(['serve', '--proxy', 'localhost:3000']);
  t.is(exitCode, 2);
  t.regex(stderr, /--proxy takes a URL.*"localhost:3000"/);
});

testWith('nginx')("fronts nginx, on either network, through nginx's closing of its connections", async (t) => {
  const [root, port] = [tempDir({ 'site/large.bin': MEGABYTE, 'site/dir/index.html': 'index' }), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${root}/${kind};`)
    .join(' ');
  writeFileSync(
    join(root, 'nginx.conf'),
    `daemon off; master_process off; pid ${root}/pid; events {}
    http { access_log off; keepalive_requests 3; ${temporary} server { listen 127.0.0.1:${port}; root ${root}; client_max_body_size 1k; } }`,
  );
  const nginx = execa(findProgram('nginx'), ['-e', 'stderr', '-c', join(root, 'nginx.conf')], { reject: false });
  t.teardown(() => nginx.kill() && nginx);
  await until(() => request(`http://127.0.0.1:${port}`, '/').catch(() => null));
  for (const native of ['1', '0']) {
    const { url } = await startProxy(t, `http://127.0.0.1:${port}/site/`, { H2O_NATIVE: native });
    for (const h2 of [false, true]) {
      const whole = await request(url, '/large.bin', { h2 });
      t.is(digest(whole.body), digest(MEGABYTE));
      t.like(await request(url, '/large.bin', { h2, headers: { range: 'bytes=5-9' } }), {
        status: 206,
        body: MEGABYTE.subarray(5, 10),
      });
      t.is((await request(url, '/large.bin', { h2, headers: { 'if-none-match': whole.headers.etag } })).status, 304);
      t.is((await request(url, '/dir', { h2 })).headers.location, `${url}dir/`);
      t.is((await request(url, '/../nginx.conf', { h2 })).status, 404);
      t.is((await request(url, '/large.bin', { h2, method: 'POST', body: MEGABYTE })).status, 413);
    }
  }
});

/** 100 MiB, counting what has been taken. */
function source() {
  const stream = Readable.from(
    Array.from({ length: 100 }, () => MEGABYTE),
    { objectMode: false },
  );
  stream.taken = 0;
  return stream.on('data', (chunk) => (stream.taken += chunk.length >> 20)).pause();
}

/** Reads nothing until the producer has stopped, and gives how far that had come and how much arrived. */
async function stallThenRead(producer, stream) {
  let taken;
  do taken = producer.taken;
  while ((await sleep(200)) || taken !== producer.taken);
  let size = 0;
  for await (const chunk of stream) size += chunk.length;
  return { taken, size };
}

test("a stalled reader stops the sender, in both directions and both protocols, and the worker's memory stays small", async (t) => {
  const backend = await startBackend(t, () => {});
  const h2o = await startProxy(t, backend.url);
  const megabytes = (name) =>
    Number(
      new RegExp(`${name}:\\s+(\\d+)`).exec(readFileSync(`/proc/${childrenOf(h2o.pid).at(-1)}/status`, 'utf8'))[1],
    ) / 1024;
  const before = megabytes('VmRSS');
  for (const h2 of [false, true]) {
    const session = h2 ? http2.connect(h2o.url) : null;
    t.teardown(() => session?.destroy());
    const outgoing = h2
      ? session.request({ ':method': 'POST', ':path': '/' })
      : http.request(h2o.url, { method: 'POST', agent: false });
    const [upload, download] = [source(), source()];
    upload.pipe(outgoing);
    const [incoming, response] = await once(backend.server, 'request');
    const results = [await stallThenRead(upload, incoming)];
    download.pipe(response);
    const [answer] = await once(outgoing, 'response');
    results.push(await stallThenRead(download, h2 ? outgoing : answer));
    // The kernel's buffers for the two connections can grow to hold over 70 MiB.
    for (const { taken, size } of results)
      t.deepEqual([taken < 90, size], [true, 100 << 20], `${taken} MiB were taken`);
  }
  t.true(megabytes('VmHWM') - before < 50, `it grew by ${megabytes('VmHWM') - before} MB`);
});
