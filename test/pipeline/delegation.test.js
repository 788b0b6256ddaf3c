import { once } from 'node:events';
import http2 from 'node:http2';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import test from 'ava';
import { startBackend, startRawBackend } from '../support/backends.js';
import { patternBytes, tempDir } from '../support/files.js';
import { gate } from '../support/handler.js';
import { scripted, startScriptedBackend } from '../support/scripted-backend.js';
import { startSite, testEachProtocol } from '../support/site.js';

const CREDENTIALS = { 'authorization': 'Basic eDp5', 'cookie': 'a=1', 'x-api-key': 'k', 'x-csrf-token': 't' };
const root = tempDir({
  'a.txt': 'hello',
  'a.css': 'style',
  'directory/index.html': 'index',
  'long.bin': 'x'.repeat(500),
  'users': 'x:{SHA}unknown',
});
const sockets = tempDir();
const [backend, stranger, named] = [
  await startScriptedBackend(),
  await startScriptedBackend(),
  await startScriptedBackend(),
];
const onSocket = (name) =>
  startBackend(
    null,
    ({ url }, response) => {
      if (url === '/moved') response.writeHead(302, { location: 'here' });
      response.end(`${name} ${url}`);
    },
    { path: join(sockets, name) },
  );
const [listed, unlisted, direct] = [await onSocket('listed'), await onSocket('unlisted'), await onSocket('direct')];
const internally = (url) => ({ redirect: { url, status: 307, internal: true } });
const site = await startSite(null, {
  http3: true,
  paths: {
    '/app': { ...backend.proxy, reproxy: true },
    '/keep': {
      ...backend.proxy,
      'reproxy': true,
      'reproxy.keep-headers': ['Content-Disposition', 'content-type', 'Set-Cookie', 'Cache-Control'],
    },
    '/back': backend.proxy,
    '/back/private': { ...backend.proxy, 'basic-auth': { realm: 'private', file: join(root, 'users') } },
    '/mounted': { 'proxy.reverse.url': `${backend.url}/mount` },
    '/socket': { 'proxy.reverse.url': listed.url },
    '/files': { 'file.dir': root },
    '/packed': { 'file.dir': root, 'compress': true },
    '/documented': { 'file.dir': root, 'error-doc': { status: 404, url: '/files/directory' } },
    '/old': { redirect: '/files' },
    '/away': { redirect: stranger.url },
    '/mail': { redirect: 'mailto:someone' },
    '/loop': { redirect: '/loop' },
    '/inside': internally('/files'),
    '/named': internally(named.url),
    '/direct': internally(direct.url),
    '/': {
      rewrite: [
        { match: '^/moved/(.*)', to: '/files/$1', status: 301 },
        { match: '^/pretty', to: '/back/login' },
      ],
    },
  },
});
test.after.always(() => Promise.all([site, listed, unlisted, direct].map((each) => each.close())));

const delegated = (url, more, path = '/app/') => scripted(path, { 'x-reproxy-url': url, ...more });
const moved = (path, location, status = 302) => scripted(path, { status, location, 'x-first': 1 });

const follows = test.macro({
  title: (title) => `the server follows ${title}`,
  exec: async (t, path, text) =>
    t.like(await site.get(path), { status: 200, text, headers: { 'location': undefined, 'x-first': undefined } }),
});
test("a directory's missing slash", follows, delegated('/files/directory'), 'index');
test('a missing slash after an internal redirect', follows, '/inside/directory', 'index');
test('a redirect', follows, delegated('/old/directory'), 'index');
test('a rewrite that has a status', follows, delegated('/moved/a.txt'), 'hello');
test('a redirect to another server', follows, delegated('/away/k'), 'GET /k ');
test("a backend's absolute path", follows, delegated(moved('/back/', '/k?q')), 'GET /k?q ');
test("a backend's relative path", follows, delegated(moved('/mounted/a/b', '../c%2Fd', 303)), 'GET /mount/c%2Fd ');
test("a backend's path outside its mount", follows, delegated(moved('/mounted/', '/k')), 'GET /k ');
test("a backend's own URL", follows, delegated(moved('/back/', `${backend.url}/k`, 301)), 'GET /k ');
test("a backend's URL of one of our hosts", follows, delegated(moved('/back/', 'http://default/files/a.txt')), 'hello');
test(
  "another server's path, on that server",
  follows,
  delegated(moved(`${stranger.url}/`, '/files/a.txt')),
  'GET /files/a.txt ',
);

test('an error document is followed too, and keeps the status', async (t) => {
  t.like(await site.get('/documented/missing'), { status: 404, text: 'index' });
});

test('a redirect reaches the client if nothing was delegated, or if only the client can follow it', async (t) => {
  t.like(await site.get(moved('/app/', '/k')), { status: 302, headers: { location: '/k' } });
  t.like(await site.get(moved('/pretty', '/k')), { status: 302, headers: { location: '/k' } });
  t.like(await site.get(delegated('/mail')), { status: 302, headers: { location: 'mailto:someone' } });
  t.like(await site.get(delegated(moved('/back/', 'app://open'))), {
    status: 302,
    headers: { location: 'app://open' },
  });
  for (const status of [201, 304])
    t.like(await site.get(delegated(moved('/back/', '/k', status))), { status, headers: { location: '/k' } });
});

test('each redirect that is followed counts against max-delegations', async (t) => {
  const chain = (length) => (length === 0 ? '/k' : moved('/', chain(length - 1)));
  t.is((await site.get(delegated(`/back${chain(4)}`))).text, 'GET /k ');
  for (const url of [`/back${chain(5)}`, '/loop'])
    t.like(await site.get(delegated(url)), { status: 502, text: 'too many internal delegations' });
});

test("a backend's redirect meets the password of the path that it names", async (t) => {
  for (const location of ['/private', 'x/../private', `${backend.url}/private`])
    t.is((await site.get(delegated(moved('/back/', location)))).status, 401, location);
});

test("a Location made from the client's Host is served, and not fetched", async (t) => {
  const response = await site.get(delegated(moved('/back/', `${stranger.url}/files/a.txt`)), {
    headers: { host: new URL(stranger.url).host },
  });
  t.is(response.text, 'hello');
});

test('a followed 307 keeps the method and the body, and a 302 drops them', async (t) => {
  const put = (status) =>
    site.get(delegated(moved('/back/', '/k', status), { status: 307 }), { method: 'PUT', body: 'sent' });
  t.deepEqual([(await put(307)).text, (await put(302)).text], ['PUT /k sent', 'GET /k ']);
});

testEachProtocol('a followed 307 carries a body that is still arriving', async (t, protocol) => {
  const reached = gate();
  const store = await startBackend(t, (incoming, response) => {
    reached.open();
    incoming.toArray().then((chunks) => response.end(Buffer.concat(chunks)));
  });
  const first = await startRawBackend(t, (socket) =>
    socket.write(`HTTP/1.1 307 Go\r\nLocation: ${store.url}/\r\nContent-Length: 0\r\n\r\n`),
  );
  const front = await startSite(t, {
    paths: { '/': internally('/first/'), '/first': { 'proxy.reverse.url': first.url } },
  });
  const bytes = patternBytes(500_000);
  const body = Readable.from(
    (async function* () {
      yield bytes.subarray(0, 1000);
      await reached;
      yield bytes.subarray(1000);
    })(),
  );
  t.true((await front.client(protocol)('/', { method: 'PUT', body })).body.equals(bytes));
});

test('credentials go only to origins that the configuration names', async (t) => {
  let count = 0;
  const seenBy = async (server, pathTo) => {
    const name = `/credentials-${++count}`;
    await site.get(pathTo(name), { headers: { ...CREDENTIALS, 'x-author': 'ann', 'range': 'bytes=0-' } });
    const { headers } = server.seen.find(({ url }) => url === name);
    t.like(headers, { 'x-author': 'ann', 'range': 'bytes=0-' });
    return Object.keys(CREDENTIALS).filter((each) => each in headers);
  };
  const all = Object.keys(CREDENTIALS);
  t.deepEqual(await seenBy(stranger, (name) => delegated(stranger.url + name)), []);
  t.deepEqual(await seenBy(stranger, (name) => delegated(`/away${name}`)), []);
  t.deepEqual(await seenBy(stranger, (name) => moved('/named/', stranger.url + name)), []);
  t.deepEqual(await seenBy(backend, (name) => delegated(backend.url + name)), all);
  t.deepEqual(await seenBy(backend, (name) => delegated(moved(`${stranger.url}/`, `http://default/back${name}`))), all);
  t.deepEqual(await seenBy(named, (name) => `/named${name}`), all);
});

test('a delegation may name a Unix socket only if the configuration does', async (t) => {
  t.is((await site.get(delegated(`${listed.url}/k?q`))).text, 'listed /k?q');
  t.is((await site.get(delegated(`${listed.url}/moved`))).text, 'listed /here');
  t.is((await site.get(delegated('/socket/moved'))).text, 'listed /here');
  t.is((await site.get('/direct/k')).text, 'direct /k');
  for (const url of [`${unlisted.url}/k`, moved('/back/', `${unlisted.url}/k`)])
    t.is((await site.get(delegated(url))).status, 502);
  t.is(unlisted.sockets.length, 0);
  t.regex(site.errors.join(), /the configuration has no backend on that socket/);
});

const DOWNLOAD = {
  'content-disposition': 'attachment; filename="a b.csv"',
  'content-type': 'text/csv',
  'cache-control': 'private',
};
const download = (url) => delegated(url, { ...DOWNLOAD, 'set-cookie': 'a=1', 'x-other': 1 }, '/keep/');

testEachProtocol(
  'reproxy.keep-headers puts the named headers on the file, through any further redirect',
  async (t, protocol) => {
    for (const url of ['/files/a.txt', '/old/a.txt', delegated('/files/a.txt')]) {
      t.like(
        await site.client(protocol)(download(url)),
        { text: 'hello', headers: { ...DOWNLOAD, 'set-cookie': ['a=1'], 'x-other': undefined } },
        url,
      );
    }
    t.is((await site.client(protocol)(delegated('/files/a.txt', DOWNLOAD))).headers['content-disposition'], undefined);
  },
);

test('a kept header replaces that of a backend, a later one an earlier one, and cookies add up', async (t) => {
  const answer = { 'content-type': 'a/b', 'set-cookie': 'b=2' };
  const { headers } = await site.get(download(scripted(`${stranger.url}/`, answer)));
  t.deepEqual([headers['content-type'], headers['set-cookie'].sort()], ['text/csv', ['a=1', 'b=2']]);
  const twice = (await site.get(download(delegated('/files/a.txt', answer, '/keep/')))).headers;
  t.deepEqual([twice['cache-control'], twice['set-cookie'].sort()], ['private', ['a=1', 'b=2']]);
  t.is(twice['content-type'], 'a/b');
});

test('kept headers suit the response: an error, a multipart range, or one to compress', async (t) => {
  const lost = { 'content-disposition': undefined, 'cache-control': undefined, 'set-cookie': ['a=1'] };
  t.like(await site.get(download('/files/missing')), {
    status: 404,
    headers: { ...lost, 'content-type': 'text/plain; charset=utf-8' },
  });
  t.like(await site.get(download('/documented/missing')), { status: 404, text: 'index', headers: lost });
  t.like(await site.get(download('/files/a.txt'), { headers: { range: 'bytes=1-2' } }), {
    status: 206,
    text: 'el',
    headers: DOWNLOAD,
  });
  t.regex(
    (await site.get(download('/files/a.txt'), { headers: { range: 'bytes=0-0,2-2' } })).headers['content-type'],
    /^multipart/,
  );
  t.is(
    (await site.get(download('/packed/long.bin'), { headers: { 'accept-encoding': 'gzip' } })).headers[
      'content-encoding'
    ],
    'gzip',
  );
});

test('reproxy.keep-headers refuses a header that describes one message', async (t) => {
  const config = { 'reproxy.keep-headers': ['Content-Length'], 'paths': { '/': { 'file.dir': root } } };
  await t.throwsAsync(startSite(t, config), { message: /the name of a header other than/ });
});

test('preload links push, from the response that delegates and from the one that it leads to', async (t) => {
  const link = '</files/a.css>; rel=preload';
  const paths = [
    delegated('/files/directory', { link }),
    delegated(scripted('/back/', { link })),
    delegated(moved('/back/', scripted(`${stranger.url}/`, { link }))),
  ];
  for (const path of paths) {
    const session = http2.connect(site.tlsUrl, { rejectUnauthorized: false });
    t.teardown(() => session.destroy());
    session
      .request({ ':path': path })
      .on('error', () => {})
      .resume();
    const [pushed] = await once(session, 'stream');
    t.is(Buffer.concat(await pushed.toArray()).toString(), 'style');
  }
});
