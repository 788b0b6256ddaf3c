import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { statSync, utimesSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Transform } from 'node:stream';
import zlib from 'node:zlib';
import test from 'ava';
import fc from 'fast-check';
import { compressedFile } from '../../../dist/core/features/compress/compressed-files.js';
import { generateStream } from '../../../dist/core/http/body.js';
import { acceptedCodings } from '../../../dist/core/http/content-codings.js';
import { Fields } from '../../../dist/core/http/fields.js';
import { openTranscoders, transcode } from '../../../dist/core/http/transcode.js';
import { tempDir } from '../../support/files.js';
import { gate, handledBy } from '../../support/handler.js';
import { scripted, startScriptedBackend } from '../../support/scripted-backend.js';
import { startSite, testEachProtocol } from '../../support/site.js';
import { until } from '../../support/wait.js';

const DECODERS = {
  gzip: [zlib.gunzipSync, zlib.createGunzip],
  br: [zlib.brotliDecompressSync, zlib.createBrotliDecompress],
};
if (zlib.zstdDecompressSync) DECODERS.zstd = [zlib.zstdDecompressSync, zlib.createZstdDecompress];
const CODINGS = Object.keys(DECODERS);

const text = (size) => Array.from({ length: size / 8 }, (_, line) => `${line % 9973}`.padEnd(8)).join('');
const FILES = {
  'small.txt': text(800),
  'medium.txt': text(40_000),
  'large.txt': text(200_000),
  'huge.txt': text(4_200_000),
};
const root = tempDir({
  ...FILES,
  'changing.txt': 'a'.repeat(500),
  'twin.txt': 'plain',
  'twin.txt.gz': 'gz',
  'twin.txt.br': 'br',
  'twin.txt.zst': 'zst',
  'packed.txt.gz': zlib.gzipSync(FILES['large.txt']),
  'broken.txt.gz': zlib.gzipSync(FILES['large.txt']).subarray(0, 9000),
  'page.html.gz': 'gz',
  'page.html': 'page',
});
const backend = await startScriptedBackend();
const streams = new Map();
const site = await startSite(null, {
  http3: true,
  compress: true,
  paths: {
    '/': { 'file.dir': root },
    '/app': backend.proxy,
    '/twins': { 'file.dir': root, 'file.send-compressed': 'gunzip', 'compress': false, 'file.try': '$path.html' },
    '/hinted': { 'file.dir': root, 'header.add': 'X-Compress-Hint: gzip' },
    '/stored': { 'file.dir': root, 'compress': { br: 0 } },
    '/stream': handledBy((request) => ({
      headers: { 'content-type': 'text/plain' },
      body: streams.get(request.query)(),
    })),
    '/strict': handledBy((request) => {
      const status =
        request.header('if-none-match') === 'W/"v1"'
          ? 304
          : ['W/"v1"', undefined].includes(request.header('if-match'))
            ? 200
            : 412;
      return {
        status,
        headers: { 'etag': 'W/"v1"', 'content-type': 'text/plain', 'content-digest': 'sha-256=:x:' },
        body: status === 200 ? text(800) : null,
      };
    }),
  },
});
test.after.always(() => site.close());

const accept = (coding, headers) => ({ headers: { 'accept-encoding': coding, ...headers } });
const decode = ({ headers, body }) => DECODERS[headers['content-encoding']][0](body).toString();
const settled = until(() => Date.now() - statSync(join(root, 'page.html')).ctimeMs > 2200);

testEachProtocol(
  'files of each size come through each coding, before and after they are cached',
  async (t, protocol) => {
    const check = async (name, coding) => {
      const response = await site.client(protocol)(`/${name}`, accept(coding));
      t.like(response.headers, { 'content-encoding': coding, 'vary': 'accept-encoding', 'accept-ranges': 'none' });
      t.true(decode(response) === FILES[name], `${name} in ${coding}`);
      return response;
    };
    await Promise.all(CODINGS.flatMap((coding) => Object.keys(FILES).map((name) => check(name, coding))));
    await settled;
    for (const coding of CODINGS) {
      for (const name of ['small.txt', 'medium.txt', 'large.txt']) {
        await Promise.all([check(name, coding), check(name, coding)]);
        const { headers, body } = await check(name, coding);
        t.is(headers['content-length'], String(body.length));
      }
    }
  },
);

test('a cached copy is never stale, even at the same size and date', async (t) => {
  const path = join(root, 'changing.txt');
  await settled;
  const { mtime } = statSync(path);
  for (const letter of 'abc') {
    if (letter !== 'a') writeFileSync(path, letter.repeat(500));
    if (letter !== 'a') utimesSync(path, mtime, mtime);
    t.is(decode(await site.get('/changing.txt', accept('gzip'))), letter.repeat(500));
  }
});

test.serial('the cache compresses a version once, and drops what is unused past 32 MiB', (t) => {
  const made = [];
  const encoder = {
    id: 'test',
    isQuick: () => true,
    compressNow: (input) => (made.push(input.toString()), Buffer.alloc(1024 * 1024)),
  };
  const ask = (name) =>
    compressedFile({ size: 1, settled: true, changedAt: 0, path: Buffer.from(name) }, Buffer.from(name), encoder);
  ask('cold');
  for (let i = 0; i < 40; i++) ['hot', `other ${i}`].forEach(ask);
  ask('cold');
  t.deepEqual(
    made.filter((name) => !name.startsWith('other')),
    ['cold', 'hot', 'cold'],
  );
});

test('each coding has its own ETag, and conditions work with it', async (t) => {
  const get = (coding, headers) => site.get('/small.txt', accept(coding, headers));
  const [plain, gzip, br] = await Promise.all(
    ['identity', 'gzip', 'br'].map(async (coding) => (await get(coding)).headers.etag),
  );
  t.is(new Set([plain, gzip, br]).size, 3);
  const cases = [
    ['gzip', { 'if-none-match': gzip }, 304, gzip],
    ['gzip', { 'if-none-match': `"other", W/${gzip}` }, 304, gzip],
    ['gzip, br', { 'if-none-match': gzip }, 304, gzip],
    ['gzip, br', { 'if-none-match': `${gzip}, ${br}` }, 304, br],
    ['gzip', { 'if-none-match': plain }, 304, plain],
    ['identity', { 'if-none-match': gzip }, 200, plain],
    ['br', { 'if-none-match': gzip }, 200, br],
    ['gzip', { 'if-none-match': '"other~h2o-gzip"' }, 200, gzip],
    ['gzip', { 'if-match': gzip }, 200, gzip],
    ['gzip', { range: 'bytes=0-199' }, 206, plain],
    ['gzip', { 'range': 'bytes=0-199', 'if-range': gzip }, 200, gzip],
    ['gzip', { range: 'bytes=0-199,300-499' }, 206, plain],
  ];
  for (const [coding, headers, status, etag] of cases) {
    const response = await get(coding, headers);
    t.like(response, { status, headers: { etag, vary: 'accept-encoding' } }, JSON.stringify([coding, headers]));
    if (status !== 200) t.is(response.headers['content-encoding'], undefined);
  }
  t.is((await get('gzip', { 'if-match': '"other~h2o-gzip"' })).status, 412);
});

test("an application sees its own ETag, and its body's digest is dropped", async (t) => {
  const { headers } = await site.get('/strict', accept('gzip'));
  t.like(headers, { 'etag': 'W/"v1~h2o-gzip"', 'content-digest': undefined });
  t.like(await site.get('/strict', accept('gzip', { 'if-none-match': headers.etag })), {
    status: 304,
    headers: { etag: headers.etag, vary: 'accept-encoding' },
  });
  t.is((await site.get('/strict', accept('gzip', { 'if-match': headers.etag }))).status, 200);
});

testEachProtocol('HEAD has the headers of GET', async (t, protocol) => {
  const [get, head] = await Promise.all(
    ['GET', 'HEAD'].map((method) => site.client(protocol)('/small.txt', { method, ...accept('gzip') })),
  );
  t.like(head, {
    text: '',
    headers: { 'etag': get.headers.etag, 'content-encoding': 'gzip', 'content-length': undefined },
  });
});

test('weights decide, and ties go to br, zstd, gzip', (t) => {
  const rank = (...lines) =>
    acceptedCodings(
      Object.assign(new Fields(), { items: lines.flatMap((line) => ['accept-encoding', line, '']) }),
    ).join(' ');
  const expected = {
    'gzip, deflate, br, zstd': 'br zstd gzip',
    'br;q=0.5, gzip': 'gzip br',
    'gzip ; Q=0.001': 'gzip',
    'gzip;q=0.000': '',
    '*;q=0.2, br;q=0': 'zstd gzip',
    'x-gzip': 'gzip',
    'identity, gzip;q=0.5': '',
    'gzip, *;q=0': 'gzip',
    'gzip;q=x': '',
    'gzip;q=2': '',
    'gzipped': '',
    'gzip, gzip;q=0': '',
    ',,': '',
  };
  for (const [value, codings] of Object.entries(expected)) t.is(rank(value), codings, value);
  t.is(rank('gzip', 'br'), 'br gzip');
  fc.assert(
    fc.property(fc.array(fc.constantFrom('gzip', 'br', '*', ',', ';', 'q=', '0', '1', '.', ' ')), (pieces) => {
      t.notRegex(rank(`${pieces.join('')},gzip;q=0`), /gzip/);
    }),
    { seed: 3, numRuns: 500 },
  );
});

test('hints, levels and Vary', async (t) => {
  t.like((await site.get('/hinted/small.txt', accept('br, gzip'))).headers, {
    'content-encoding': 'gzip',
    'x-compress-hint': undefined,
  });
  const page = (more) =>
    site.get(scripted('/app/', { 'size': 200, 'content-type': 'text/html', ...more }), accept('gzip'));
  t.is((await page({ vary: '*' })).headers.vary, '*');
  t.like((await page({ status: 206, vary: 'Cookie' })).headers, {
    'vary': 'Cookie, accept-encoding',
    'content-encoding': undefined,
  });
  t.like((await page({ size: 99 })).headers, { 'vary': undefined, 'content-encoding': undefined });
  await settled;
  const [fast, usual] = [
    await site.get('/stored/medium.txt', accept('br')),
    await site.get('/medium.txt', accept('br')),
  ];
  t.true(fast.body.length > usual.body.length);
});

for (const coding of CODINGS) {
  test(`each piece of a stream is readable before the next is made, in ${coding}`, async (t) => {
    const heard = [gate(), gate()];
    streams.set(`?${coding}`, async function* () {
      for (const [index, each] of heard.entries()) {
        yield `piece ${index}`;
        await each;
      }
    });
    const [response] = await once(
      http.get(`${site.url}stream?${coding}`, { agent: false, ...accept(coding) }),
      'response',
    );
    const pieces = [];
    for await (const piece of response.pipe(DECODERS[coding][1]())) heard[pieces.push(piece.toString()) - 1].open();
    t.deepEqual(pieces, ['piece 0', 'piece 1']);
  });
}

testEachProtocol('a body that fails is not finished', async (t, protocol) => {
  streams.set('?fail', async function* () {
    yield 'begun';
    throw new Error('failed');
  });
  await t.throwsAsync(site.client(protocol)('/stream?fail', accept('gzip')));
  await t.throwsAsync(site.client(protocol)('/twins/broken.txt'));
});

test.serial('a consumer that takes nothing stops the producer, and leaving frees the codec', async (t) => {
  let made = 0;
  let released = false;
  const endless = generateStream(
    (function* () {
      for (; made < 1000; made++) yield randomBytes(16 * 1024);
    })(),
    () => (released = true),
  );
  const output = transcode(endless, new Transform({ transform: (chunk, _, done) => done(null, chunk) }));
  await new Promise((resolve) => output.read({ write: () => (setImmediate(resolve), false), end() {}, abort() {} }));
  t.true(made < 20, `${made} pieces were made`);
  t.is(openTranscoders(), 1);
  output.cancel();
  await until(() => released && openTranscoders() === 0);
});

test('file.send-compressed chooses a twin by weight', async (t) => {
  const expected = { 'gzip, br, zstd': 'br', 'gzip, zstd': 'zst', 'gzip, br;q=0.5': 'gz', 'gzip;q=0': 'plain' };
  for (const [value, body] of Object.entries(expected))
    t.like(await site.get('/twins/twin.txt', accept(value)), { text: body, headers: { vary: 'accept-encoding' } });
  const { etag } = (await site.get('/twins/twin.txt', accept('zstd'))).headers;
  t.like(await site.get('/twins/twin.txt', accept('zstd', { 'if-none-match': etag })), {
    status: 304,
    headers: { etag, vary: 'accept-encoding' },
  });
  t.like(await site.get('/twins/twin.txt', accept('gzip', { range: 'bytes=1-2' })), {
    status: 206,
    text: 'la',
    headers: { vary: 'accept-encoding' },
  });
  t.is((await site.get('/twins/twin.txt', accept('gzip', { 'if-match': '"other"' }))).status, 412);
  t.is((await site.get('/twins/twin.txt', { method: 'POST', ...accept('gzip') })).status, 405);
  t.like(await site.get('/twins/page', accept('gzip')), { text: 'gz', headers: { 'content-type': 'text/html' } });
});

testEachProtocol('gunzip unpacks a lone twin, whole, under a tag of its own', async (t, protocol) => {
  const get = site.client(protocol);
  const [packed, unpacked] = [
    await get('/twins/packed.txt', accept('gzip', { range: 'bytes=0-5' })),
    await get('/twins/packed.txt', { headers: { range: 'bytes=0-5' } }),
  ];
  t.true(decode(packed) === FILES['large.txt'] && unpacked.text === FILES['large.txt']);
  t.not(unpacked.headers.etag, packed.headers.etag);
  t.is((await get('/twins/packed.txt', { headers: { 'if-none-match': unpacked.headers.etag } })).status, 304);
});
