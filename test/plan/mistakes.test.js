// Configurations that load but cannot work, each beside the sound ones that look most like it.
import { chmodSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { execa } from 'execa';
import { loadConfig } from '../../dist/core/plan/load.js';
import { reviewPermissions } from '../../dist/core/plan/review/permissions.js';
import { load } from '../support/config.js';
import { tempDir } from '../support/files.js';

const PHP = 'file.custom-handler: {extension: .php, fastcgi.connect: 9000}';
const FILES = { 'www/index.php': '', 'www/admin/deep/users.PHP': '', 'www/css/a.css': '', 'www/.old/a.php': '' };
const ROOT = `/: {file.dir: DIR/www, ${PHP}}`;
const site = (paths, top = 'listen: 8080') => `${top}\nhosts: {a.test: {paths: {${paths}}}}`;

/** A test that runs as root also gets `unreadable` for its private directories, which has a test of its own. */
const finds = test.macro(async (t, text, codes, message) => {
  const { diagnostics } = await load(text, FILES);
  const found = diagnostics.filter(({ code }) => code !== 'unreadable');
  t.deepEqual(
    found.map(({ code }) => code),
    codes,
  );
  if (message) t.regex(found[0].message, message);
});

const LEAK = ['exposed-source'];
test('a second path inside a PHP site', finds, site(`${ROOT}, /admin: {file.dir: DIR/www/admin}`), LEAK, /users\.PHP/);
test('a path around a PHP site', finds, site(`/: {file.dir: DIR}, /app: {file.dir: DIR/www, ${PHP}}`), LEAK);
test('another host on the same files', finds, `${site(ROOT)}\nhosts: {b: {paths: {/: {file.dir: DIR/www}}}}`, LEAK);
test('a second path with no script in it', finds, site(`${ROOT}, /css: {file.dir: DIR/www/css}`), []);
test('scripts whose own path hides them', finds, site(`/: {file.dir: DIR}, /www: {file.dir: DIR/www, ${PHP}}`), []);
test(
  'a handler above both paths',
  finds,
  site('/: {file.dir: DIR/www}, /admin: {file.dir: DIR/www/admin}', `listen: 80\n${PHP}`),
  [],
);
test(
  'source that is shown on purpose',
  finds,
  site(`${ROOT}, /src: {file.dir: DIR/www, file.mime.addtypes: {text/plain: .php}}`),
  [],
);
test(
  'static files beside a handler for every file',
  finds,
  site(`${ROOT.replace('.php', 'default')}, /css: {file.dir: DIR/www/css}`),
  [],
);
test(
  'source that is shown under a text default',
  finds,
  site(`${ROOT}, /src: {file.dir: DIR/www, file.mime.removetypes: [.php], file.mime.setdefaulttype: text/plain}`),
  [],
);
test('an index with no handler', finds, site('/: {file.dir: DIR/www, file.index: [index.php]}'), LEAK, /the index/);
test('such an index that does not exist', finds, site('/: {file.dir: DIR/www/css, file.index: [index.php]}'), []);

test('a path with no handler', finds, site('/login: {rate-limit: {rate: 1/s}}'), ['no-handler'], /"rate-limit"/);
test('a path that is empty on purpose', finds, site('/private: {}', 'listen: 80\ncompress: ON'), []);

for (const line of ['header.set: "X-A: $host"', 'proxy.header.set: "X-A: ${remote_addr}"', 'setenv: {A: $scheme}'])
  test(`a variable in ${line}`, finds, site('', `listen: 80\n${line}`), ['nginx-variable']);
test('a variable in a redirect', finds, site('/: {redirect: "https://$host/"}'), ['nginx-variable'], /^\$host is/);
test('other dollar signs', finds, site('', 'listen: 80\nheader.set: "X-A: $5 at a $hostel"'), []);

test('port 443 without ssl', finds, site('', 'listen: 443'), ['missing-ssl']);
test('port 443 behind a PROXY header', finds, site('', 'listen: {port: 443, proxy-protocol: ON}'), []);

const proxy = (url) => `{proxy.reverse.url: "${url}"}`;
test('a proxy to itself', finds, site(`/: ${proxy('http://localhost:8080/')}`), ['proxy-loop'], /line 1/);
test('a proxy to another path', finds, site(`/a: ${proxy('http://127.0.0.1:8080/b')}, /b: {redirect: /}`), []);
test(
  'a proxy to the same port of another address',
  finds,
  site(`/: ${proxy('http://127.0.0.2:8080/')}`, 'listen: {host: 127.0.0.1, port: 8080}'),
  [],
);

const UNKNOWN = ['unknown-directive'];
test("nginx's word", finds, site('/: {root: /srv}'), UNKNOWN, /here that is "file.dir"/);
test("Caddy's word", finds, site('/: {reverse_proxy: a}'), UNKNOWN, /here that is "proxy.reverse.url"/);
test('no colon before a header', finds, `${site('')}\nheader.add "X-A: b"`, UNKNOWN, /colon must follow "header.add"/);
test('no colon before other text', finds, `server-name "a"\n${site('')}`, ['syntax'], /write: server-name: "a"/);
test('a negative number that is allowed', async (t) => {
  t.truthy((await load(`${site('')}\nproxy.http2.ratio: -1`)).plan);
});

test('h2o reload names hot-deploy', async (t) => {
  const cli = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
  const { stderr, failed } = await execa(process.execPath, [cli, 'reload'], { reject: false });
  t.true(failed);
  t.regex(stderr, /'h2o hot-deploy' loads a new configuration/);
});

(process.platform === 'linux' ? test : test.skip)('a directory that keeps the user out is named', (t) => {
  const top = tempDir({ 'www/a': '' });
  const warningsAt = (mode, capabilities = []) => {
    chmodSync(top, mode);
    const messages = [];
    const user = { name: 'someone', uid: 54_321, gid: 54_321 };
    const plan = { process: { user }, capabilities, steps: [{ marks: { serves: join(top, 'www') } }] };
    reviewPermissions(plan, { warn: (_at, _code, message) => messages.push(message) });
    return messages.filter((message) => message.includes(`${top} has`));
  };
  t.regex(warningsAt(0o700)[0], /^the user "someone" cannot read .* has the mode 700/);
  t.deepEqual(warningsAt(0o700, [2]), []);
  t.deepEqual(warningsAt(0o711), []);
});

test('the examples get none of these warnings', async (t) => {
  const examples = fileURLToPath(new URL('../../examples', import.meta.url));
  const files = readdirSync(examples, { recursive: true }).filter((name) => name.endsWith('h2o.conf'));
  t.true(files.length > 0);
  for (const file of files) {
    const { diagnostics } = await loadConfig(join(examples, file), { checkFiles: false });
    t.deepEqual(diagnostics, [], file);
  }
});
