import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { Scripts } from '../../../dist/core/features/file/scripts.js';
import { Exchange } from '../../../dist/core/http/exchange.js';
import { createServer } from '../../../dist/core/index.js';
import { echo, startApplication } from '../../support/fastcgi.js';
import { tempDir } from '../../support/files.js';
import { runH2o, writeConfig } from '../../support/h2o.js';
import { startSite } from '../../support/site.js';
import { until } from '../../support/wait.js';

const SOURCE = 'source';
const names = [
  'app.php',
  'UP.PHP',
  'b.phtml',
  'blog/index.php',
  'upload.jpg',
  'lib.php/a.txt',
  'lib.php/b.php',
  'tool',
  'a.css',
  'é x.php',
];
const disguises = ['odd.php.', 'odd.php ', 'odd.php::$DATA', 'odd.p\u200chp', 'odd.ｐhp'];
const root = tempDir(Object.fromEntries([...names, ...disguises].map((name) => [name, SOURCE])));
mkdirSync(join(root, 'empty.php'));
const application = await startApplication(null, echo);
const handler = (extension, more) => ({ extension, 'fastcgi.connect': application.connect, ...more });
const site = await startSite(null, {
  'file.custom-handler': handler(['.php', '.phtml']),
  'file.index': ['index.php'],
  'paths': {
    '/': { 'file.dir': root },
    '/mount/': { 'file.dir': root },
    '/one': { 'file.file': join(root, 'app.php') },
    '/removed': { 'file.dir': root, 'file.mime.removetypes': ['.php'] },
    '/typed': { 'file.dir': root, 'file.mime.addtypes': { 'text/plain': '.php' } },
    '/own': {
      'file.dir': root,
      'file.custom-handler': handler('.php', { 'fastcgi.document_root': '/own' }),
      'file.mime.settypes': { 'text/css': '.css' },
    },
    '/all': {
      'file.dir': root,
      'file.custom-handler': handler('default'),
      'file.mime.addtypes': { 'text/css': '.css' },
    },
  },
});
test.after.always(() => site.close().then(application.close));

/** A script is told of the path that was matched. */
const RESOLVED = { '/app.php/.': '/app.php/', '//blog/..%2fapp.php': '/app.php' };
const runs = test.macro({
  async exec(t, path, file, SCRIPT_NAME, PATH_INFO) {
    const { text } = await site.get(path);
    t.like(JSON.parse(text), {
      SCRIPT_FILENAME: join(root, file),
      SCRIPT_NAME,
      PATH_INFO,
      REQUEST_URI: RESOLVED[path] ?? path,
    });
  },
  title: (_, path, file) => `${path} runs ${file}`,
});
test(runs, '/app.php', 'app.php', '/app.php', undefined);
test(runs, '/app.php/a/b?c', 'app.php', '/app.php', '/a/b');
test(runs, '/app.php/', 'app.php', '/app.php', '/');
test(runs, '/app.php/.', 'app.php', '/app.php', '/');
test(runs, '/app.php/x.php', 'app.php', '/app.php', '/x.php');
test(runs, '/app.php/..namedfork/data', 'app.php', '/app.php', '/..namedfork/data');
test(runs, '/app%2Eph%70', 'app.php', '/app.php', undefined);
test(runs, '//blog/..%2fapp.php', 'app.php', '/app.php', undefined);
test(runs, '/UP.PHP', 'UP.PHP', '/UP.PHP', undefined);
test(runs, '/b.phtml', 'b.phtml', '/b.phtml', undefined);
test(runs, '/blog/', 'blog/index.php', '/blog/index.php', undefined);
test(runs, '/lib.php/b.php/c', 'lib.php/b.php', '/lib.php/b.php', '/c');
test(runs, '/%C3%A9%20x.php', 'é x.php', '/é x.php', undefined);
test(runs, '/mount/app.php/a', 'app.php', '/mount/app.php', '/a');
test(runs, '/one/a', 'app.php', '/one/a', undefined);
test(runs, '/own/app.php', 'app.php', '/own/app.php', undefined);
test(runs, '/all/tool/a', 'tool', '/all/tool', '/a');
test(runs, '/all/upload.jpg', 'upload.jpg', '/all/upload.jpg', undefined);

const gives = test.macro({
  exec: async (t, path, status) => t.is((await site.get(path)).status, status),
  title: (_, path, status) => `${path} gives ${status}`,
});
for (const path of [
  '/upload.jpg/x.php',
  '/none.php',
  '/none.php/a',
  '/lib.php/none',
  '/empty.php/',
  '/app.php.',
  '/app.php%20',
  '/all/none',
])
  test(gives, path, 404);
for (const name of disguises) test(gives, encodeURI(`/${name}`), 403);
test(gives, '/app.php%00.txt', 400);
test(gives, '/lib.php', 301);

test('other files are sent, and so are scripts where file.mime.* of an inner level says so', async (t) => {
  for (const path of ['/upload.jpg', '/lib.php/a.txt', '/removed/app.php', '/typed/app.php', '/all/a.css'])
    t.is((await site.get(path)).text, SOURCE);
  t.is((await site.get('/own/b.phtml')).status, 403);
});

test("a script gets its path's headers and log as well as its own, and its path's password", async (t) => {
  const directory = tempDir({ users: 'ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n' });
  const guarded = await startSite(t, {
    'header.add': 'x-level: global',
    'file.custom-handler': handler('.php', { 'header.add': 'x-level: extension' }),
    'paths': {
      '/': {
        'file.dir': root,
        'header.add': 'x-level: path',
        'access-log': { path: join(directory, 'log'), format: '%s %U' },
      },
      '/private': { 'file.dir': root, 'basic-auth': { file: join(directory, 'users'), realm: 'r' } },
    },
  });
  t.is((await guarded.get('/app.php')).headers['x-level'], 'global, path, extension');
  t.is((await guarded.get('/a.css')).headers['x-level'], 'global, path');
  t.is(
    await until(() => /.*\n.*\n/.exec(readFileSync(join(directory, 'log'), 'utf8'))?.input),
    '200 /app.php\n200 /a.css\n',
  );
  t.is((await guarded.get('/private/app.php')).status, 401);
  t.like(JSON.parse((await guarded.get('/private/app.php', { auth: 'ann:password' })).text), {
    REMOTE_USER: 'ann',
    AUTH_TYPE: 'Basic',
  });
});

test('a script is one request to a rate limit, and a compressed copy never stands in for it', async (t) => {
  const twins = tempDir({ 'a.php': SOURCE, 'a.php.gz': gzipSync(SOURCE), 'gone.php.gz': gzipSync(SOURCE) });
  const limited = await startSite(t, {
    'file.custom-handler': handler('.php', { setenv: { INNER: '2', SERVER_NAME: 'set' } }),
    'paths': {
      '/': {
        'file.dir': twins,
        'file.send-compressed': 'gunzip',
        'rate-limit': { rate: '1/d', burst: 3 },
        'setenv': { OUTER: '1' },
      },
    },
  });
  const get = (path) => limited.get(path, { headers: { 'accept-encoding': 'gzip' } });
  t.like(JSON.parse((await get('/a.php')).text), { OUTER: '1', INNER: '2', SERVER_NAME: 'set' });
  t.deepEqual(
    [(await get('/gone.php')).status, (await get('/a.php')).status, (await get('/a.php')).status],
    [404, 200, 429],
  );
});

test("a script's own setenv does not repeat its path's", async (t) => {
  const users = join(tempDir({ users: 'ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n' }), 'users');
  const guarded = await startSite(t, {
    'setenv': { REMOTE_USER: 'guest' },
    'file.custom-handler': handler('.php', { setenv: { INNER: '1' } }),
    'paths': { '/': { 'file.dir': root, 'basic-auth': { file: users, realm: 'r' } } },
  });
  t.like(JSON.parse((await guarded.get('/app.php', { auth: 'ann:password' })).text), {
    REMOTE_USER: 'ann',
    INNER: '1',
  });
});

test("a script's route skips the gates that its path has run", (t) => {
  const ran = [];
  const [shared, own, application] = ['shared', 'own', 'application'].map(
    (name) => () => (ran.push(name), name === 'application'),
  );
  const scripts = new Scripts({ extensions: [['php', 0]], others: -1 }, [{ handlers: [shared, own, application] }]);
  const exchange = new Exchange({ scheme: 'http' }, null, 'HTTP/1.1', 'GET', 'a', '/app.php', null, 0);
  exchange.request.path = '/app.php';
  exchange.route = { handlers: [shared], variant: null };
  t.true(scripts.serve(exchange, join(root, 'app.php'), root.length, ''));
  t.deepEqual(ran, ['own', 'application']);
});

test('check-config explains a custom handler, and warns of one that can do nothing', async (t) => {
  const config = writeConfig({
    listen: 8080,
    hosts: {
      default: {
        paths: {
          '/': { 'file.dir': root, 'file.custom-handler': handler(['.php', '.tar.gz']) },
          '/bare': { 'file.custom-handler': handler('.php') },
        },
      },
    },
  });
  const { all } = await runH2o(['check-config', config, '--explain', 'http://a:8080/'], { all: true });
  for (const words of [
    /fastcgi.connect .* to 127.0.0.1 port/,
    /".tar.gz" matches no file/,
    /the custom handler runs nothing/,
  ])
    t.regex(all, words);
});

test('a script that settypes overlooks is neither run nor sent', async (t) => {
  const under = (types) => ({ 'file.dir': root, 'file.mime.settypes': types });
  const { get } = await startSite(t, {
    'file.custom-handler': handler('.php'),
    'paths': {
      '/': { ...under({ 'text/css': '.css' }), 'file.try': '$path.php' },
      '/shown': under({ 'text/plain': '.php' }),
    },
  });
  for (const path of ['/app.php', '/app.php/x', '/app', '/odd.php.']) t.is((await get(path)).status, 403);
  for (const path of ['/a.css', '/shown/app.php']) t.is((await get(path)).text, SOURCE);
});

test('check-config warns where media types take scripts from their handler, unless they are called text', async (t) => {
  const paths = Object.fromEntries(
    [
      { 'file.mime.settypes': { 'text/css': '.css' } },
      { 'file.mime.removetypes': '.php' },
      { 'file.mime.addtypes': { 'application/x-httpd-php': '.php' } },
      { 'file.mime.addtypes': { 'text/plain': '.php' } },
      { 'file.mime.settypes': { 'text/css': '.css' }, 'file.custom-handler': handler('.php') },
    ].map((directives, index) => [`/${index}`, { 'file.dir': root, ...directives }]),
  );
  const config = writeConfig({
    'listen': 8080,
    'file.custom-handler': handler('.php'),
    'hosts': { default: { paths } },
  });
  const { diagnostics } = JSON.parse((await runH2o(['check-config', config, '--format', 'json'])).stdout);
  t.deepEqual(
    diagnostics.map(({ message }) => /^file.mime.(\w+) takes .php files .*, so ([^.]+)/.exec(message)?.slice(1)),
    [
      ['settypes', 'they get 403'],
      ['removetypes', 'their source is sent'],
      ['addtypes', 'their source is sent'],
    ],
  );
});

test("a password on an index file's own path holds for its directory", async (t) => {
  const file = join(tempDir({ users: 'ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n' }), 'users');
  const { get } = await startSite(t, {
    'file.custom-handler': handler('.php'),
    'file.index': ['index.html', 'index.php'],
    'paths': {
      '/': { 'file.dir': root },
      '/blog/index.php': { 'basic-auth': { file }, 'file.file': join(root, 'blog/index.php') },
    },
  });
  t.is((await get('/blog/')).status, 401);
  t.like(JSON.parse((await get('/blog/?a', { auth: 'ann:password' })).text), {
    REMOTE_USER: 'ann',
    REQUEST_URI: '/blog/?a',
    SCRIPT_NAME: '/blog/index.php',
  });
});

const refused = test.macro(async (t, directives, message) => {
  const config = {
    listen: { host: '127.0.0.1', port: 0 },
    hosts: { default: { paths: { '/': { 'file.dir': root, ...directives } } } },
  };
  await t.throwsAsync(createServer(config).listen(), { name: 'ConfigError', message });
});
test(
  'a custom handler needs an extension',
  refused,
  { 'file.custom-handler': { 'fastcgi.connect': 1 } },
  /"extension" is missing/,
);
test('an extension needs its dot', refused, { 'file.custom-handler': handler('php') }, /starts with a dot/);
test(
  'a custom handler needs a handler',
  refused,
  { 'file.custom-handler': { extension: '.php' } },
  /needs fastcgi.connect or fastcgi.spawn/,
);
test(
  'a custom handler takes one handler',
  refused,
  { 'file.custom-handler': handler('.php', { 'fastcgi.spawn': 'x' }) },
  /takes one handler/,
);
test('a socket needs type: unix', refused, { 'fastcgi.connect': '/run/php.sock' }, /type: unix/);
test(
  "a socket's path has a limit",
  refused,
  { 'fastcgi.connect': { type: 'unix', port: `/${'a'.repeat(120)}` } },
  /at most 10\d bytes/,
);
test(
  'a program needs a known user',
  refused,
  { 'fastcgi.spawn': { command: 'x', user: 'no-such-user' } },
  /no user "no-such-user"/,
);
