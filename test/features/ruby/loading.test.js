// What is decided, and refused, before any request.
import { chmodSync, cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import fc from 'fast-check';
import { loadConfig } from '../../../dist/core/plan/load.js';
import { PACKAGE_ROOT } from '../../../dist/core/system/version.js';
import { request } from '../../support/clients.js';
import { tempDir } from '../../support/files.js';
import { runH2o, startH2o, writeConfig } from '../../support/h2o.js';
import { ENGINES, checkEngine, inBothEngines, rubyTest as test, startRubySite } from '../../support/ruby.js';
import { until } from '../../support/wait.js';

/** The code's first line is line 8. */
const configOf = (code, engine = 'compiled') =>
  writeConfig(`listen: { host: 127.0.0.1, port: 0 }
num-threads: 1
hosts:
  default:
    paths:
      /:
        mruby.handler: |
${code.replace(/^/gm, '          ')}
mruby.compile: ${engine === 'compiled' ? 'ON' : 'OFF'}\n`);

const plan = (directives) =>
  loadConfig({ listen: 0, hosts: { default: { paths: { '/': directives } } } }, { inProcess: true });
test('errors name the line of the configuration, or of the file', async (t) => {
  const first = async (loading) => (await loading).diagnostics[0];
  t.like(await first(loadConfig(configOf('a = "é"\nb = "é" + )\nproc {}'))), {
    line: 9,
    column: 21,
    code: 'ruby-syntax',
  });
  t.like(await first(loadConfig(configOf('proc do\n  1'))), { code: 'ruby-syntax' });
  t.like(await first(loadConfig(configOf('rules = acl {}\nproc {}'))), { line: 8, code: 'acl-ignored' });
  t.like(await first(loadConfig(configOf('# nothing'))), { line: 8, code: 'ruby-error' });
  t.like(await first(loadConfig(configOf('Htpasswd.new("/no/such/file", "a")'))), {
    line: 8,
    severity: 'warning',
    code: 'missing-file',
  });
  const file = join(tempDir({ 'a.rb': '1\n2\nend' }), 'a.rb');
  t.like(await first(plan({ 'mruby.handler-file': file })), { file, line: 3, code: 'ruby-syntax' });
  t.like(await first(plan({ 'mruby.handler-file': `${file}.none` })), { code: 'unreadable-file' });
});

test('code of any shape gets a plan or an error, and leaves the parser fit for the next', async (t) => {
  const word = fc.constantFrom(
    ...'acl { } ( ) deny use Htpasswd.new "a" , . ; path == ! && /a/ =~ x = [ ] * & do end TrieAddr.new add é \\xff ->'.split(
      ' ',
    ),
  );
  const deep = [
    `${'('.repeat(50_000)}1${')'.repeat(50_000)}`,
    `acl { deny { path${'.upcase'.repeat(50_000)} == "" } }`,
    `acl { deny { ${'true || '.repeat(3000)}true } }`,
  ];
  for (const code of [
    ...deep,
    ...fc
      .sample(fc.array(word, { maxLength: 9 }), { seed: 1, numRuns: 150 })
      .flatMap((words) => [words.join(' '), `acl { ${words.join(' ')} }`]),
  ]) {
    const { plan: made, diagnostics } = await plan({ 'mruby.handler': code });
    t.is(
      made === null,
      diagnostics.some(({ code: name }) => /^(ruby-|acl-repeated|acl-ignored)/.test(name)),
      code.slice(0, 80),
    );
  }
  t.is((await plan({ 'mruby.handler': 'acl { deny }' })).plan.steps.at(-1).marks.note, 'compiled');
});

inBothEngines(({ engine, test }) => {
  test.serial('an exception while a handler is evaluated stops serve at its line', async (t) => {
    const file = configOf('a = 1\n{}.fetch(a)\nproc {}', engine);
    await checkEngine(file, engine);
    const { exitCode, stderr } = await runH2o(['serve', '-c', file]);
    t.is(exitCode, 78);
    t.regex(stderr, /h2o\.conf:9:\d+: error: the Ruby handler cannot be loaded: key not found: 1 \(KeyError\)/);
    t.notRegex(stderr, /listening/);
  });

  const UNFIT = {
    '42': /must respond to call/,
    '2.times.map { acl {} }.last': /acl can be called only once/,
    'rules = acl {}\n[proc {}].first': /the result of acl is ignored/,
    'acl { allow { true } if TrieAddr.new.add("10.0.0.0/33") }': /"10.0.0.0\/33" is not an IP address/,
  };
  for (const [code, message] of Object.entries(UNFIT)) {
    test.serial(`what only running can show is refused too: ${message.source}`, async (t) => {
      await t.throwsAsync(startRubySite(t, engine, { paths: { '/': { 'mruby.handler': code } } }), {
        name: 'ConfigError',
        message,
      });
    });
  }
});

test('--explain says which engine runs', async (t) => {
  const explain = async (code) =>
    (await runH2o(['check-config', '-c', configOf(code), '--explain', 'http://localhost/'])).stdout;
  t.regex(await explain('acl { deny }'), /mruby\.handler.*compiled/);
  t.regex(await explain('proc { exit }'), /mruby\.handler.*Ruby VM/);
});

test('--version names the engine', async (t) => {
  t.regex((await runH2o(['--version'])).stdout, /^mruby: YES \(CRuby 4\.0 on WebAssembly\)$/m);
});

/** A copy of the package whose dependencies are links to ours. Gives its folder. */
function install({ withRuby }) {
  const folder = tempDir();
  for (const name of ['dist', 'share', 'package.json'])
    cpSync(join(PACKAGE_ROOT, name), join(folder, name), { recursive: true });
  mkdirSync(join(folder, 'node_modules/@ruby'), { recursive: true });
  const names = [
    ...readdirSync(join(PACKAGE_ROOT, 'node_modules')).filter((name) => name !== '@ruby'),
    '@ruby/prism',
    ...(withRuby ? ['@ruby/4.0-wasm-wasi'] : []),
  ];
  for (const name of names) symlinkSync(join(PACKAGE_ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}

async function serveFrom(t, folder, code) {
  const child = execa(process.execPath, [join(folder, 'dist/cli.js'), '-c', configOf(code)], { reject: false });
  let output = '';
  child.stderr.on('data', (data) => (output += data));
  t.teardown(() => (child.kill(), child));
  return (await until(() => /listening on (\S+)/.exec(output), 'the server to listen', 60_000))[1];
}

test.serial('without the optional package, compiled handlers work and the error says how to install it', async (t) => {
  const folder = install({ withRuby: false });
  const run = (...args) => execa(process.execPath, [join(folder, 'dist/cli.js'), ...args], { reject: false });
  const { exitCode, stderr } = await run('serve', '-c', configOf('proc { exit }'));
  t.is(exitCode, 78);
  t.regex(
    stderr,
    /h2o\.conf:7:9: error: this handler needs Ruby, which is not installed: .*npm install --include=optional/,
  );
  t.notRegex((await run('--version')).stdout, /mruby/);
  t.is((await request(await serveFrom(t, folder, 'proc { [200, {}, [[1].to_json]] }'), '/')).text, '[1]');
});

test.serial('a VM is replaced when the install can no longer be read', async (t) => {
  const folder = install({ withRuby: true });
  const url = await serveFrom(
    t,
    folder,
    'proc { |env| env["PATH_INFO"] == "/exit" ? exit! : [200, {}, [[TrieAddr.new.add("::1").match?("::1")].to_json]] }',
  );
  chmodSync(folder, 0);
  t.teardown(() => chmodSync(folder, 0o755));
  t.is((await request(url, '/exit')).status, 503);
  t.is((await request(url, '/')).text, '[true]');
});

const testAsRoot = process.getuid() === 0 ? test.serial : test.skip;

for (const engine of ENGINES)
  testAsRoot(`${engine}: no handler is evaluated as root (needs root)`, async (t) => {
    const file = join(tempDir({ private: 'for root alone' }), 'private');
    chmodSync(file, 0o600);
    const config = configOf(`seen = (File.read("${file}") rescue $!.class)\nproc { [200, {}, [seen.to_s]] }`, engine);
    await checkEngine(config, engine);
    const server = await startH2o(t, ['-c', config]);
    t.is((await request(server.url, '/')).text, 'Errno::EACCES');
  });
