// The package as `npm pack` makes it, installed outside the checkout without its optional or dev dependencies.
// Its dependencies are copied from the checkout by the lock file, so that no registry is needed.
import { cpSync, mkdirSync, readFileSync, readdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { execa } from 'execa';
import { request } from './support/clients.js';
import { tempDir } from './support/files.js';
import { testWith } from './support/programs.js';
import { until } from './support/wait.js';

const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(join(CHECKOUT, path), 'utf8'));
const work = tempDir({ 'public/index.html': 'packed' });
const [installed, prefix] = [join(work, 'package'), join(work, 'prefix')];
const H2O = join(prefix, 'bin/h2o');
const h2o = (args, options) => execa(H2O, args, { cwd: work, ...options });
let packed;

test.before(async () => {
  const npm = (cwd, ...args) =>
    execa('npm', [...args, '--offline', '--ignore-scripts', '--no-audit', '--cache', join(work, 'cache')], { cwd });
  const [{ filename, files }] = Object.values(
    JSON.parse((await npm(CHECKOUT, 'pack', '--json', '--pack-destination', work)).stdout),
  );
  packed = files.map(({ path }) => path);
  await execa('tar', ['-xzf', filename], { cwd: work });
  for (const [path, { dev, optional, devOptional, inBundle }] of Object.entries(
    readJson('package-lock.json').packages,
  )) {
    if (path !== '' && !dev && !optional && !devOptional && !inBundle)
      cpSync(join(CHECKOUT, path), join(installed, path), { recursive: true });
  }
  await npm(work, 'install', '--global', '--prefix', prefix, '--install-links=false', installed);
});

test('it holds a module for each source, the chunks, all of share/, and nothing stray', (t) => {
  const under = (folder) =>
    readdirSync(join(CHECKOUT, folder), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name).slice(CHECKOUT.length));
  const declarations = readJson('package.json').files.filter((path) => path.endsWith('.d.ts'));
  const modules = under('src')
    .filter((path) => !path.endsWith('.d.ts'))
    .map((path) => path.replace(/^src(.*)\.ts$/, 'dist$1.js'));
  const others = [
    ...['dist/chunks', 'share', 'man', 'completions'].flatMap(under),
    'LICENSE',
    'README.md',
    'package.json',
  ];
  t.deepEqual(
    packed.filter((path) => !/^(docs|examples|node_modules\/chalk)\//.test(path)).sort(),
    [...modules, ...declarations, ...others].sort(),
  );
  t.true(packed.includes('share/h2o.conf.schema.json'));
});

test('the packages that the source names are exactly its dependencies', (t) => {
  const { dependencies, optionalDependencies } = readJson('package.json');
  const sources = readdirSync(join(CHECKOUT, 'src'), { recursive: true }).filter((path) => path.endsWith('.ts'));
  const code = sources.map((path) => readFileSync(join(CHECKOUT, 'src', path), 'utf8')).join('\n');
  const imports =
    /(?:^(?:import|export|\}) (?:.*from )?|\bimport\(|(?<!`)\brequire\(|meta\.url\)(?:\.resolve)?\(|_PACKAGE = )'((?:@[\w.-]+\/)?\w[\w.-]*)['/]/gm;
  const named = new Set([...code.matchAll(imports)].map(([, name]) => name));
  t.deepEqual([...named].sort(), Object.keys({ ...dependencies, ...optionalDependencies }).sort());
});

test('it serves, deploys, is measured and has its log read', async (t) => {
  writeFileSync(
    join(work, 'h2o.conf'),
    `listen: {host: 127.0.0.1, port: 0}\nnum-threads: 1\naccess-log: access.log
hosts: {default: {paths: {/: {file.dir: public}}}}\n`,
  );
  t.is((await h2o(['check-config'])).stdout, 'h2o.conf: configuration OK');
  const server = h2o(['serve'], { reject: false });
  t.teardown(() => (server.kill(), server));
  let output = '';
  server.stderr.on('data', (data) => (output += data));
  const [, url] = await until(() => /listening on (\S+)\n/.exec(output), 'the server to listen');
  t.is((await request(url, '/')).text, 'packed');
  t.regex((await h2o(['bench', '-n', '5', '-c', '1', '--max-errors', '0', url])).stdout, /\b5\b/);
  t.like(JSON.parse((await h2o(['hot-deploy', '--json'])).stdout), { deployed: true, generation: 2 });
  t.is((await h2o(['log-tail', '--no-follow', '--json', 'access.log'])).stdout.split('\n').length, 6);
});

test('the other commands run', async (t) => {
  const { stdout: version } = await h2o(['--version']);
  t.regex(version, /\(h2o-ts\)[^]*Linux speed-ups: NO\nHTTP\/3: NO/);
  await h2o(['htpasswd', 'add', 'users', 'admin', '--cost', '4', '--password-stdin'], { input: 'secret\n' });
  t.regex(readFileSync(join(work, 'users'), 'utf8'), /^admin:\$2/);
  t.regex((await h2o(['completion', 'bash'])).stdout, /hot-deploy/);
  t.regex((await execa(join(installed, 'share/h2o/fastcgi-cgi'), ['--help'])).stdout, /^Usage: h2o fastcgi-cgi/);
});

testWith('man')('man finds its pages from PATH', async (t) => {
  const env = { PATH: `${join(prefix, 'bin')}${delimiter}${process.env.PATH}`, MANPATH: undefined };
  const { stdout } = await execa('man', ['-w', 'h2o-serve', 'h2o.conf'], { env });
  t.deepEqual(stdout.split('\n'), [join(installed, 'man/h2o-serve.1'), join(installed, 'man/h2o.conf.5')]);
});

test('a strict TypeScript project compiles against it, and runs', async (t) => {
  const cwd = tempDir({
    'package.json': '{"type": "module"}',
    'tsconfig.json': JSON.stringify({
      compilerOptions: { strict: true, module: 'NodeNext', target: 'ES2023', lib: ['ES2023'], types: [] },
    }),
    'main.ts': `import * as h2o from 'h2o-ts';
      const server: h2o.Server = h2o.createServer({ listen: { host: '127.0.0.1', port: 0 }, hosts: { default: { paths: { '/': { redirect: '/there' } } } } });
      const [{ url }] = await server.listen();
      const client = h2o.createClient();
      const { status } = await client.request(url);
      // @ts-expect-error The types must be real ones, and not any.
      status satisfies string;
      client.close();
      await server.close();
      console.log(status, Object.keys(h2o).join(' '));`,
  });
  mkdirSync(join(cwd, 'node_modules/@types'), { recursive: true });
  symlinkSync(installed, join(cwd, 'node_modules/h2o-ts'));
  symlinkSync(join(CHECKOUT, 'node_modules/@types/node'), join(cwd, 'node_modules/@types/node'));
  symlinkSync(join(cwd, 'node_modules'), join(work, 'node_modules'));
  await execa(process.execPath, [join(CHECKOUT, 'node_modules/typescript/bin/tsc')], { cwd });
  t.is(
    (await execa(process.execPath, ['main.js'], { cwd })).stdout,
    '302 ClientError ConfigError createClient createServer enableGoingAway fromFetch',
  );
});

// The real build takes too long to repeat here, so the repository has our `prepare` and a build of one line.
testWith('git')('a global install from a git URL outlives the clone that it was built in', async (t) => {
  const {
    name,
    version,
    type,
    scripts: { prepare },
    bundleDependencies,
  } = readJson('package.json');
  const [bundled] = bundleDependencies;
  const manifest = {
    name,
    version,
    type,
    scripts: { prepare },
    bin: { h2o: 'built.js' },
    dependencies: { [bundled]: '1' },
    bundleDependencies,
  };
  const cwd = tempDir({
    'package.json': JSON.stringify(manifest),
    [`node_modules/${bundled}/package.json`]: JSON.stringify({ name: bundled, version: '1.0.0' }),
    'scripts/prepare.js': readFileSync(join(CHECKOUT, 'scripts/prepare.js')),
    'scripts/build.js': String.raw`(await import('node:fs')).writeFileSync('built.js', '#!/usr/bin/env node\nconsole.log("built")');`,
  });
  const git = (...args) =>
    execa('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false', ...args], {
      cwd,
    });
  await git('init');
  await git('add', '--force', '.');
  await git('commit', '-m', 'first');
  const target = tempDir();
  await execa(
    'npm',
    [
      'install',
      '--global',
      '--prefix',
      target,
      '--offline',
      '--no-audit',
      '--cache',
      join(target, 'cache'),
      `git+file://${cwd}`,
    ],
    { cwd: target },
  );
  t.is(realpathSync(join(target, 'bin/h2o')), join(target, 'lib/node_modules', name, 'built.js'));
  t.is((await execa(join(target, 'bin/h2o'))).stdout, 'built');
});
