import { gunzipSync, gzipSync } from 'node:zlib';
import test from 'ava';
import { startBackend } from '../../support/backends.js';
import { tempDir } from '../../support/files.js';
import { scripted, startScriptedBackend } from '../../support/scripted-backend.js';
import { startSite, testEachProtocol } from '../../support/site.js';

const TEXT = 'some words '.repeat(100);
const DATE = 'Sun, 09 Sep 2001 01:46:40 GMT';
const DIGESTS = {
  'content-digest': 'sha-256=:a:',
  'repr-digest': 'sha-256=:a:',
  'digest': 'sha-256=a',
  'content-md5': 'a',
  'x-amz-checksum-crc32': 'a',
  'x-goog-hash': 'md5=a',
};
const root = tempDir({
  'a.txt': TEXT,
  'a.png': TEXT,
  'twin.txt': 'one',
  'twin.txt.gz': 'two',
  'twin.txt.br': 'six',
  'twin.txt.zst': 'ten',
  'packed.txt.gz': gzipSync(TEXT),
});
const application = await startScriptedBackend();

/** Its ETag is the request's X-Tag, and X-Seen has the conditions that it was sent. */
const backend = await startBackend(null, ({ url, headers }, response) => {
  const seen = [headers['if-match'], headers['if-none-match'], headers['if-range']].filter(Boolean).join();
  const fields = {
    'content-type': 'text/plain',
    'etag': headers['x-tag'] ?? '"v"',
    'last-modified': DATE,
    'x-seen': seen,
  };
  if (url === '/trailers') {
    response
      .writeHead(200, { 'content-type': 'text/plain', 'trailer': 'Content-Digest, X-Rows' })
      .addTrailers({ ...DIGESTS, 'x-rows': '3' });
    response.end(TEXT);
  } else if (headers['if-none-match'] === fields.etag) {
    response.writeHead(304, { ...fields, ...DIGESTS }).end();
  } else if (headers.range !== undefined) {
    response.writeHead(206, { ...fields, 'content-range': `bytes 0-3/${TEXT.length}` }).end(TEXT.slice(0, 4));
  } else {
    response.writeHead(200, { ...fields, ...DIGESTS }).end(TEXT);
  }
});
const site = await startSite(null, {
  http3: true,
  compress: true,
  paths: {
    '/': { 'file.dir': root },
    '/app': { 'proxy.reverse.url': backend.url },
    '/again': { redirect: { url: '/app', status: 307, internal: true } },
    '/far': { rewrite: { match: '', to: `${backend.url}/` } },
    '/twins': { 'file.dir': root, 'file.send-compressed': 'gunzip', 'compress': false },
    '/download': { ...application.proxy, 'reproxy': true, 'reproxy.keep-headers': 'Repr-Digest' },
  },
});
test.after.always(() => Promise.all([site.close(), backend.close()]));

const get = (path, coding, headers) => site.get(path, { headers: { 'accept-encoding': coding, ...headers } });
const digestsIn = (fields) => Object.keys(DIGESTS).filter((name) => name in fields);

test("a backend's tags reach it whole, whatever they end in", async (t) => {
  for (const tag of ['"v3-pt-br"', 'W/"v3-gzip"', '"a-br", "b-zstd"', 'bare-gzip']) {
    for (const name of ['if-match', 'if-none-match', 'if-range'])
      t.is((await get('/app', 'gzip, br, zstd', { [name]: tag })).headers['x-seen'], tag);
  }
});

test('every tag that a client is given comes back to the backend as the one that it sent', async (t) => {
  for (const tag of ['"v3-pt-br"', 'W/"Mixed,Case"', '"inner~h2o-gzip"', '"inner~h2o-identity"', 'bare']) {
    for (const [path, coding] of [
      ['/app', 'br'],
      ['/app', 'gzip'],
      ['/app', 'identity'],
      ['/again', 'gzip'],
    ]) {
      const { etag } = (await get(path, coding, { 'x-tag': tag })).headers;
      t.is((await get(path, coding, { 'x-tag': tag, 'if-match': etag })).headers['x-seen'], tag);
      t.like(
        await get(path, coding, { 'x-tag': tag, 'if-none-match': etag }),
        { status: 304, headers: { etag } },
        `${tag} in ${coding}`,
      );
    }
  }
});

testEachProtocol('digests go only with the bytes that they were made from', async (t, protocol) => {
  const ask = (path, coding, headers) =>
    site.client(protocol)(path, { headers: { 'accept-encoding': coding, 'te': 'trailers', ...headers } });
  t.like((await ask('/app', 'identity')).headers, DIGESTS);
  t.like((await ask('/app/trailers', 'identity')).trailers, DIGESTS);
  const { headers } = await ask('/app', 'gzip');
  t.deepEqual(digestsIn(headers), []);
  t.deepEqual(digestsIn((await ask('/app', 'gzip', { 'if-none-match': headers.etag })).headers), []);
  const streamed = await ask('/app/trailers', 'gzip');
  t.is(gunzipSync(streamed.body).toString(), TEXT);
  t.deepEqual({ ...streamed.trailers }, { 'x-rows': '3' });
  t.notRegex(streamed.headers.trailer ?? '', /digest/i);
});

test('a digest that a delegation keeps is dropped from a compressed file', async (t) => {
  const digestOf = async (url, coding) =>
    (await get(scripted('/download/', { 'x-reproxy-url': url, 'repr-digest': 'a' }), coding)).headers['repr-digest'];
  t.deepEqual(
    [await digestOf('/a.txt', 'identity'), await digestOf('/a.txt', 'gzip'), await digestOf('/twins/twin.txt', 'gzip')],
    ['a', undefined, undefined],
  );
});

test('a client that resumes by date gets the whole body if its first part may have been compressed', async (t) => {
  const date = (await site.get('/a.txt')).headers['last-modified'];
  const resume = (path, coding, range = 'bytes=0-3') =>
    get(path, coding, { range, 'if-range': path.includes('.') ? date : DATE });
  for (const [path, range] of [['/a.txt'], ['/a.txt', 'bytes=0-3,9-12'], ['/app'], ['/again'], ['/far']]) {
    const response = await resume(path, 'gzip', range);
    t.like(response, {
      status: 200,
      headers: { 'content-encoding': 'gzip', 'content-type': 'text/plain', 'content-range': undefined },
    });
    t.is(gunzipSync(response.body).toString(), TEXT);
  }
  t.like(await resume('/twins/twin.txt', 'gzip'), { status: 200, text: 'two' });
  for (const [path, coding] of [
    ['/a.txt', 'identity'],
    ['/a.png', 'gzip'],
    ['/app', 'identity'],
    ['/twins/a.txt', 'gzip'],
  ]) {
    t.like(await resume(path, coding), { status: 206, text: 'some' }, path);
  }
});

test('twins of one date and size have tags of their own', async (t) => {
  const codings = ['identity', 'gzip', 'br', 'zstd'];
  const tags = await Promise.all(codings.map(async (coding) => (await get('/twins/twin.txt', coding)).headers.etag));
  for (const [index, coding] of codings.entries()) {
    const statuses = await Promise.all(
      tags.map(async (tag) => (await get('/twins/twin.txt', coding, { 'if-none-match': tag })).status),
    );
    t.deepEqual(
      statuses,
      tags.map((_, other) => (other === index ? 304 : 200)),
      coding,
    );
  }
  t.is((await get('/twins/twin.txt', 'gzip', { 'range': 'bytes=1-', 'if-range': tags[1] })).status, 200);
});
