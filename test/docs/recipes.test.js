import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { execa } from 'execa';
import { DIRECTIVES } from '../../dist/core/plan/features.js';
import { listen, startBackend } from '../support/backends.js';
import { freePort, request } from '../support/clients.js';
import { tempDir } from '../support/files.js';
import { runH2o, startH2o, writeConfig } from '../support/h2o.js';
import { PHP_FPM, startPhpFpm } from '../support/php.js';
import { testWith } from '../support/programs.js';
import { until } from '../support/wait.js';
import { blocksOf, replaceAll, runCommands } from './pages.js';

const RECIPES = 'docs/recipes.md';
const SITE = tempDir({
  'index.html': 'home',
  'about.html': 'about',
  '404.html': 'No such page',
  'style.css': 'css',
  '.env': 'secret',
  'assets/app-1a2b.js': 'js',
});
const backend = await startBackend(null);
test.after.always(() => backend.close());

/** Serves a recipe, which may cause no warning, and runs its commands. `prepare` gets the blocks and the replacer. */
async function follow(t, page, heading, more = {}, prepare = () => {}) {
  const blocks = blocksOf(page, heading);
  const conf = writeConfig('');
  const port = await freePort();
  const changes = {
    'listen: 8080': `listen: {host: 127.0.0.1, port: ${port}}`,
    '0.0.0.0, port: 8080': `127.0.0.1, port: ${port}`,
    'localhost:8080': `127.0.0.1:${port}`,
    '127.0.0.1:3000': backend.authority,
    '/srv/site': SITE,
    '/etc/h2o/h2o.conf': conf,
    ...more,
  };
  const adapt = (text) => replaceAll(text, changes);
  writeFileSync(conf, `num-threads: 1\nuser: ${userInfo().username}\n${adapt(blocks.yaml[0])}`);
  await prepare(blocks, adapt);
  const server = await startH2o(t, ['-c', conf]);
  t.notRegex(server.output(), /warning/);
  const cwd = tempDir();
  return { server, cwd, outputs: await runCommands(t, adapt(blocks.sh.at(-1)), { cwd }) };
}

const bodyOf = (output) => output.slice(output.indexOf('\r\n\r\n') + 4);
const recipe = (heading, programs, run) =>
  testWith('curl', ...programs).serial(heading, (t) => run(t, (...rest) => follow(t, RECIPES, heading, ...rest)));

recipe('Static site', [], async (t, serve) => t.is(bodyOf((await serve()).outputs[0]), 'about'));

recipe('Single-page application', [], async (t, serve) => {
  const { outputs } = await serve();
  t.is(bodyOf(outputs[0]), 'home');
  t.is(JSON.parse(bodyOf(outputs[3])).url, '/api/users');
});

recipe('Node application', [], async (t, serve) => {
  const { outputs, server } = await serve();
  const { headers, size } = JSON.parse(bodyOf(outputs[1]));
  t.like({ ...headers, size }, { 'host': `127.0.0.1:${server.port}`, 'x-forwarded-for': '127.0.0.1', 'size': 10 });
  t.regex(headers['x-request-id'], /^[\da-f-]{36}$/);
});

recipe('WordPress', [PHP_FPM], async (t, serve) => {
  const script = '<?php echo $_SERVER["SCRIPT_NAME"];';
  const names = [
    'index.php',
    'wp-login.php',
    'wp-admin/index.php',
    'wp-content/uploads/a.php',
    'wp-content/uploads/a.png',
  ];
  const php = await startPhpFpm();
  t.teardown(php.stop);
  const root = tempDir(Object.fromEntries(names.map((name) => [name, script])));
  const { outputs, server } = await serve({ '/srv/wordpress': root, '/run/php/php-fpm.sock': php.socket });
  t.deepEqual(outputs.slice(0, 2).map(bodyOf), ['/index.php', '/wp-admin/index.php']);
  const logins = await Promise.all(
    Array.from({ length: 14 }, () => request(server.url, '/wp-login.php', { method: 'POST', body: 'a' })),
  );
  t.true(logins.some(({ status }) => status === 429));
});

recipe('git and cgit', ['git', 'cgit.cgi'], async (t, serve) => {
  const root = tempDir({ 'git/.keep': '' });
  const [users, cgitrc, bare] = ['users', 'cgitrc', 'git/project.git'].map((name) => join(root, name));
  await execa('git', ['init', '--quiet', '--bare', bare]);
  await runH2o(['htpasswd', 'add', '--password-stdin', '--cost', '4', users, 'NAME'], { input: 'PASSWORD' });
  const changes = { '/srv': root, '/etc/h2o/git-users': users, '/etc/cgitrc': cgitrc };
  const { cwd, server } = await serve(changes, ({ ini }, adapt) => writeFileSync(cgitrc, adapt(ini[0])));
  const git = (...words) =>
    execa('git', ['-c', 'user.name=a', '-c', 'user.email=a@site.test', ...words], { cwd: join(cwd, 'project') });
  await git('commit', '--allow-empty', '-m', 'A first commit');
  await git('push', 'origin', 'HEAD');
  t.regex((await request(server.url, '/project.git/log/')).text, /A first commit/);
  t.is((await request(server.url, '/cgit-css/cgit.css')).status, 200);
});

recipe('gRPC', [], async (t, serve) => {
  const service = http2.createServer((_, response) => {
    response.setHeader('content-type', 'application/grpc');
    response.addTrailers({ 'grpc-status': '0' });
    response.end('\0\0\0\0\0');
  });
  const { outputs } = await serve({ '127.0.0.1:50051': (await listen(t, service)).authority });
  t.regex(outputs[0], /grpc-status: 0/);
});

recipe('Caching', [], (t, serve) => serve({ '/var/cache/h2o/site': join(tempDir(), 'cache') }));

recipe('Single sign-on', [], async (t, serve) => {
  const service = await startBackend(t, ({ headers }, response) =>
    headers.cookie === 'authelia_session=SESSION'
      ? response.writeHead(200, { 'remote-user': 'user1' }).end()
      : response.writeHead(302, { location: '/sign-in' }).end(),
  );
  const { outputs } = await serve({ '127.0.0.1:9091': service.authority });
  t.is(JSON.parse(bodyOf(outputs[1])).headers['remote-user'], 'user1');
});

recipe('logrotate', ['logrotate'], async (t, serve) => {
  const logs = tempDir();
  const [rules, log] = ['rules', 'access.log'].map((name) => join(logs, name));
  const changes = {
    '/var/log/h2o': logs,
    '/run/h2o.pid': join(logs, 'pid'),
    '/etc/logrotate.d/h2o': `--state ${logs}/state ${rules}`,
    'logrotate --force': 'PATH=$PATH:/usr/sbin logrotate --force',
  };
  const { server } = await serve(changes, ({ text }, adapt) => {
    writeFileSync(rules, adapt(text[0]));
    chmodSync(rules, 0o644);
  });
  await until(() => existsSync(log), 'the log to be opened again');
  await request(server.url, '/about.html');
  await server.stop();
  t.regex(readFileSync(`${log}.1`, 'utf8') + readFileSync(log, 'utf8'), /"GET \/ [^]*"GET \/about/);
  t.regex(readFileSync(log, 'utf8'), /about/);
});

recipe('Containers', [], async (t, serve) => {
  const { server } = await serve();
  await server.waitFor(/"GET \/ready /);
  server.stop();
  await until(async () => (await request(server.url, '/ready')).status === 503, 'the readiness path to fail');
  t.is((await request(server.url, '/')).status, 200);
  await server.stop('SIGKILL');
});

test('every recipe of the page has a test here', (t) => {
  const [page, tests] = [`../../${RECIPES}`, import.meta.url].map((path) =>
    readFileSync(new URL(path, import.meta.url), 'utf8'),
  );
  t.deepEqual(page.match(/(?<=^## ).*/gm), tests.match(/(?<=^recipe\(')[^']+/gm));
});

testWith('curl').serial('the site from nginx', async (t) => {
  const { outputs } = await follow(t, 'docs/from-nginx.md');
  t.like(JSON.parse(bodyOf(outputs[2])), { url: '/users', headers: { 'x-real-ip': '127.0.0.1' } });
});

test("each word that stands beside one of nginx's is a directive", (t) => {
  const page = readFileSync(new URL('../../docs/from-nginx.md', import.meta.url), 'utf8');
  const names = [...page.matchAll(/^\|[^|]+\|(.*)\|$/gm)].flatMap(
    ([, ours]) => ours.match(/(?<=`)[\w.-]+(?=`)/g) ?? [],
  );
  t.true(names.length > 40);
  t.deepEqual(
    names.filter((name) => !DIRECTIVES.has(name)),
    [],
  );
});
