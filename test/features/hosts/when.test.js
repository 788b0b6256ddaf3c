import net from 'node:net';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import test from 'ava';
import { startBackend } from '../../support/backends.js';
import { BASE, load, writeFiles } from '../../support/config.js';
import { startApplication } from '../../support/fastcgi.js';
import { tempDir } from '../../support/files.js';
import { runH2o } from '../../support/h2o.js';
import { startSite, testEachProtocol } from '../../support/site.js';

const root = tempDir({
  'index.html': 'home',
  'index.php': 'front',
  'a.css': 'css',
  'B.CSS': 'css',
  'a.txt': 'text',
  'é.txt': 'text',
  'uploads/x.php': 'source',
  'uploads/sub/index.php': 'source',
  'uploads/x.png': 'png',
  'private/index.html': 'secret',
});
const files = { 'file.dir': root };
const statusesOf = (get, paths, options) => Promise.all(paths.map(async (path) => (await get(path, options)).status));

async function phpHandler(t) {
  const application = await startApplication(t);
  return { application, handler: { 'extension': '.php', 'fastcgi.connect': application.connect } };
}

testEachProtocol('a condition applies its directives to the requests that meet it', async (t, protocol) => {
  const when = [{ extension: ['.css'], expires: '1 day' }];
  const get = (await startSite(t, { when, paths: { '/': files } })).client(protocol);
  for (const path of ['/a.css', '/B.CSS', '/a.%63ss?v=1.txt'])
    t.is((await get(path)).headers['cache-control'], 'max-age=86400');
  for (const path of ['/a.txt', '/', '/a.txt?x=.css']) t.is((await get(path)).headers['cache-control'], undefined);
});

test('every condition that is met applies, the later one winning, until one answers', async (t) => {
  const when = [
    { 'path': '^/a', 'header.add': 'X-Met: path', 'expires': '1h' },
    { 'extension': '.css', 'header.add': 'X-Met: extension', 'expires': '2h' },
    { header: 'X-Refuse', respond: 403 },
    { 'method': 'GET', 'header.add': 'X-Met: method' },
  ];
  const { get } = await startSite(t, { paths: { '/': { 'header.add': 'X-Met: own', ...files, when } } });
  t.like((await get('/a.css')).headers, { 'x-met': 'own, path, extension, method', 'cache-control': 'max-age=7200' });
  t.like((await get('/a.txt', { method: 'HEAD' })).headers, { 'x-met': 'own, path, method' });
  t.like(await get('/a.txt', { headers: { 'x-refuse': '' } }), { status: 403, headers: { 'x-met': 'own, path' } });
});

test('all the tests of a condition must pass', async (t) => {
  const when = { path: ['(?i)^/A', 'é'], method: ['post', 'PUT'], header: { 'X-Key': '^k\\d$' }, respond: 204 };
  const { get } = await startSite(t, { paths: { '/': { respond: 200, when } } });
  const headers = { 'x-key': 'k1' };
  t.deepEqual(
    await statusesOf(get, ['/a', '/%C3%A9', '/x/../a', '/b'], { method: 'POST', headers }),
    [204, 204, 204, 200],
  );
  t.is((await get('/a', { headers })).status, 200);
  t.is((await get('/a', { method: 'PUT', headers: { 'x-key': 'k12' } })).status, 200);
  t.is((await get('/a', { method: 'PUT', headers: { 'x-key': ['no', 'k2'] } })).status, 204);
  t.is((await get('/a', { method: 'PUT' })).status, 200);
  t.is((await get(`/${'b'.repeat(20_000)}`, { method: 'PUT' })).status, 400);
});

test('a script under an upload folder is refused by whatever name it is asked for', async (t) => {
  const { application, handler } = await phpHandler(t);
  const { get } = await startSite(t, {
    'file.custom-handler': handler,
    'file.index': ['index.php'],
    'when': [{ path: '^/uploads/', extension: '.php', respond: 403 }],
    'paths': { '/': { ...files, 'file.try': ['$path.php'] } },
  });
  const refused = ['x.php', 'x.php/a.png', 'x.ph%70', 'x.PHP', 'sub/', 'x', '/x.php', 'x.php/'];
  t.deepEqual(
    await statusesOf(
      get,
      refused.map((name) => `/uploads/${name}`),
    ),
    refused.map(() => 403),
  );
  t.is(application.requests, 0);
  t.deepEqual(await statusesOf(get, ['/uploads/x.png', '/index.php', '/']), [200, 200, 200]);
  t.is(application.requests, 2);
});

test('the extension is that of the file that is served', async (t) => {
  const { handler } = await phpHandler(t);
  const { get } = await startSite(t, {
    'file.custom-handler': handler,
    'when': [
      { extension: '.css', expires: '1 day' },
      { 'extension': '.html', 'header.set': 'Cache-Control: no-cache' },
    ],
    'paths': { '/': { ...files, 'file.try': ['/index.html'] } },
  });
  t.is((await get('/')).headers['cache-control'], 'no-cache');
  t.is((await get('/missing.css')).headers['cache-control'], 'no-cache');
  t.is((await get('/index.php/a.css')).headers['cache-control'], undefined);
});

test('a rule that a condition lifts holds again when a script serves the request', async (t) => {
  const { handler } = await phpHandler(t);
  const when = [{ 'extension': '.css', 'allow-from': ['127.0.0.1'] }];
  const path = { ...files, 'allow-from': ['10.0.0.0/8'], when };
  const { get } = await startSite(t, { 'file.custom-handler': handler, 'paths': { '/': path } });
  t.deepEqual(await statusesOf(get, ['/a.css', '/a.txt', '/index.php/a.css']), [200, 403, 403]);
});

test('a request that moves to the conditions of its file passes each gate once, and keeps its query', async (t) => {
  const { handler } = await phpHandler(t);
  const { get } = await startSite(t, {
    'file.custom-handler': handler,
    'rate-limit': { rate: '2/h' },
    'when': [{ extension: '.php', setenv: { MET: 'yes' } }],
    'paths': { '/': { ...files, 'file.try': ['/index.php?page=$path'] } },
  });
  for (let i = 0; i < 2; i++)
    t.like(JSON.parse((await get('/post?a=1')).text), { MET: 'yes', QUERY_STRING: 'page=/post&a=1' });
  t.is((await get('/post')).status, 429);
});

test('a rate limit under a condition has a count of its own', async (t) => {
  const when = [{ 'method': 'POST', 'rate-limit': { rate: '1/h' } }];
  const { get } = await startSite(t, { paths: { '/': { 'respond': 204, 'rate-limit': { rate: '2/h' }, when } } });
  const statuses = [];
  for (const method of ['POST', 'POST', 'GET', 'GET', 'GET']) statuses.push((await get('/', { method })).status);
  t.deepEqual(statuses, [204, 429, 204, 204, 429]);
});

test("an inner level's setting wins over an outer condition, and OFF drops the outer ones", async (t) => {
  const { get } = await startSite(t, {
    when: [
      { extension: '.css', expires: '1h' },
      { path: '\\.txt$', respond: 410 },
    ],
    paths: { '/own': { ...files, expires: '2h' }, '/off': { ...files, when: 'OFF' } },
  });
  t.is((await get('/own/a.css')).headers['cache-control'], 'max-age=7200');
  t.deepEqual(await statusesOf(get, ['/own/a.txt', '/off/a.txt', '/none/a.txt', '/none']), [410, 200, 410, 404]);
});

test('the cache keeps apart what a header chose', async (t) => {
  const answer = (text) => (_, response) => response.setHeader('cache-control', 'max-age=60').end(text);
  const [stable, beta] = [await startBackend(t, answer('stable')), await startBackend(t, answer('beta'))];
  const when = [{ 'header': { Cookie: 'beta=1' }, 'proxy.reverse.url': beta.url }];
  const { get } = await startSite(t, {
    'cache-store': { directory: join(tempDir(), 'cache') },
    'paths': { '/': { 'proxy.reverse.url': stable.url, 'cache': true, when } },
  });
  for (let i = 0; i < 2; i++) {
    t.is((await get('/', { headers: { cookie: 'beta=1' } })).text, 'beta');
    t.is((await get('/')).text, 'stable');
  }
});

test('a path that a backend could read as meeting a condition is refused', async (t) => {
  const { url } = await startBackend(t);
  const when = [{ extension: '.jsp', respond: 403 }];
  const { get } = await startSite(t, { paths: { '/': { 'proxy.reverse.url': url, when } } });
  t.deepEqual(await statusesOf(get, ['/a.jsp', '/a.jsp;x', '/a;x']), [403, 400, 200]);
});

test('handlers that keep choosing each other end in a 500', async (t) => {
  const when = [{ 'extension': '.html', 'file.index': ['a.txt'] }];
  const { get, errors } = await startSite(t, { paths: { '/': { ...files, when } } });
  t.is((await get('/')).status, 500);
  t.regex(errors.join(), /keep choosing/);
});

test('a method meets its condition in any letter case, since frameworks read it so', async (t) => {
  const { port } = await startSite(t, { paths: { '/': { respond: 204, when: { method: 'DELETE', respond: 403 } } } });
  const socket = net.connect(port, '127.0.0.1');
  socket.write('Delete / HTTP/1.0\r\n\r\n');
  t.regex(await readText(socket), /^HTTP\/1.1 403 /);
});

test('an index is tested by the path that its name leads to', async (t) => {
  const path = { ...files, 'file.index': ['../private/index.html'], 'when': { path: '^/private/', respond: 403 } };
  t.is((await (await startSite(t, { paths: { '/': path } })).get('/uploads/')).status, 403);
});

test("the conditions of an index's own path hold for its directory", async (t) => {
  const own = { 'file.file': join(root, 'private/index.html'), 'when': { header: 'X-Refuse', respond: 403 } };
  const { get } = await startSite(t, { paths: { '/': files, '/private/index.html': own } });
  t.deepEqual(
    await statusesOf(get, ['/private/index.html', '/private/'], { headers: { 'x-refuse': '1' } }),
    [403, 403],
  );
  t.is((await get('/private/')).text, 'secret');
});

test("a condition's handler keeps one state, whatever other conditions are met", async (t) => {
  const backends = await Promise.all(['a', 'b'].map((name) => startBackend(t, (_, response) => response.end(name))));
  const when = [
    { 'path': '^/api', 'proxy.reverse.url': backends.map(({ url }) => url) },
    { extension: '.css', expires: '1h' },
  ];
  const { get } = await startSite(t, { paths: { '/': { when } } });
  t.not((await get('/api')).text, (await get('/api.css')).text);
});

test("an inner level's header commands run after those of an outer condition", async (t) => {
  const { get } = await startSite(t, {
    'header.add': 'X-Met: global',
    'when': { 'method': 'GET', 'header.add': 'X-Met: condition' },
    'paths': { '/': { 'respond': 204, 'header.add': 'X-Met: path' } },
  });
  t.is((await get('/')).headers['x-met'], 'global, condition, path');
});

test("a client's copy of what forward-auth vouches for is removed where its condition is not met", async (t) => {
  const backend = await startBackend(t, ({ headers }, response) => response.end(headers['remote-user'] ?? 'nobody'));
  const service = await startBackend(t, (_, response) => response.setHeader('remote-user', 'ann').end());
  const when = { 'path': '^/admin', 'forward-auth': { 'url': service.url, 'copy-headers': ['Remote-User'] } };
  const rewrite = { match: '^/admin/old', to: '/new' };
  const { get } = await startSite(t, { paths: { '/': { rewrite, 'proxy.reverse.url': backend.url, when } } });
  const userAt = async (path) => (await get(path, { headers: { 'remote-user': 'root' } })).text;
  t.deepEqual(await Promise.all(['/admin', '/', '/admin/old'].map(userAt)), ['ann', 'nobody', 'ann']);
});

const warns = test.macro(async (t, when, path, codes) => {
  const { diagnostics } = await load(`listen: 8080\nwhen: ${when}\nhosts: {a: {paths: {/: {${path}}}}}`);
  t.deepEqual(
    diagnostics.map(({ code }) => code),
    codes,
  );
});
const PROXY = 'proxy.reverse.url: "http://127.0.0.1:3000/"';
const FILES = `file.dir: ${root}`;
const ACL = `mruby.handler: 'acl { deny { addr != "127.0.0.1" } }'`;
const SCRIPTS = 'file.custom-handler: {extension: .php, fastcgi.connect: 9000}';

test('an outer condition may turn the cache on', warns, '{path: ^/a, cache: ON}', PROXY, []);
test('an outer condition may run scripts', warns, `{path: ^/a, ${SCRIPTS}}`, FILES, []);
test('an outer condition may have file.try', warns, '{path: ^/a, file.try: /index.html}', FILES, []);
test("a path's cache may be for a condition's handler", warns, `{path: ^/a, ${PROXY}}`, `cache: ON, ${FILES}`, []);
test('a cache that nothing uses', warns, '{path: ^/a, respond: 403}', `cache: ON, ${FILES}`, ['no-effect']);
test("a handler before the path's acl", warns, `{header: X-B, ${PROXY}}`, `${ACL}, ${FILES}`, ['late-access-check']);
test('a handler with an acl of its own', warns, `{header: X-B, ${ACL}, ${PROXY}}`, `${ACL}, ${FILES}`, []);
test("a refusal before the path's acl", warns, '{header: X-B, respond: 403}', `${ACL}, ${FILES}`, []);
test("an acl after its condition's handler", warns, `{path: ^/a, ${FILES}, ${ACL}}`, PROXY, ['late-access-check']);

const refuses = test.macro(async (t, conditions, message) => {
  const { diagnostics, plan } = await load(`${BASE}when: ${conditions}`);
  t.is(plan, null);
  t.regex(diagnostics[0].message, message);
});
const many = (make) => JSON.stringify(Array.from({ length: 40 }, (_, i) => make(i)));

test('a condition with no test', refuses, '[{respond: 403}]', /needs at least one of extension, path, method, header/);
test('a condition with no directive', refuses, '[{method: GET}]', /has no directive/);
test('a glob for a pattern', refuses, '[{path: "*.php", respond: 403}]', /not a regular expression/);
test('an extension with no dot', refuses, '[{extension: css, respond: 403}]', /such as \.css/);
test('an empty list', refuses, '[{method: [], respond: 403}]', /expected a method/);
test('a test of Host', refuses, '[{header: Host, respond: 403}]', /other than Host/);
test('a nested condition', refuses, '[{method: GET, when: OFF}]', /cannot hold another/);
test(
  'too many combinations',
  refuses,
  many((i) => ({ path: `a${i}`, expires: '1h' })),
  /over 256 ways/,
);

test('conditions that exclude each other, or that answer, may be many and get no warning', async (t) => {
  const lists = [
    many((i) => ({ extension: `.e${i}`, expires: '1h' })),
    many((i) => ({ path: `a${i}`, redirect: '/' })),
  ];
  const path = '{proxy.reverse.url: "http://127.0.0.1:3000/", cache: ON}';
  for (const list of lists)
    t.deepEqual((await load(`listen: 8080\nhosts: {a: {paths: {/: ${path}}}}\nwhen: ${list}`)).found, []);
});

test('--explain shows the conditions, and the steps of those that are met', async (t) => {
  const when = 'when:\n- {extension: .css, expires: 1h}\n- {method: PUT, respond: 405}';
  const { file } = writeFiles(`listen: 80\nhosts: {a: {paths: {/: {respond: 200}}}}\n${when}`);
  const { stdout } = await runH2o(['check-config', '--explain', 'http://a/a.css', file]);
  t.regex(
    stdout,
    /when +\.css +\S+:4 +met, so expires applies\n +when +PUT +\S+:5 +not met by a plain GET; it has respond\n/,
  );
  t.regex(stdout, /filter +expires +\S+:4 +max-age=3600/);
});
