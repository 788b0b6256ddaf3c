// Compiles src/ to dist/. On a fresh clone it first installs the locked packages; its arguments go to that `npm ci`.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const TSC = 'node_modules/typescript/bin/tsc';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
// The npm that runs us passes its own settings down, such as --global.
const here = ['--global=false', '--location=project', '--prefix', process.cwd()];
if (!existsSync(TSC)) run('npm', 'ci', ...here, '--include=dev', '--ignore-scripts', '--dry-run=false', '--no-audit', '--no-fund', ...process.argv.slice(2));
removeOrphans();
run(process.execPath, TSC);
chmodSync('dist/cli.js', 0o755);

/** Output goes to standard error, since `npm pack` prints the package's name on standard output. */
function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (error) console.error(`cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** tsc leaves the output of a module that has been removed. */
function removeOrphans() {
  for (const path of existsSync('dist') ? readdirSync('dist', { recursive: true }) : []) {
    if (path !== '.tsbuildinfo' && !existsSync(`src/${path.replace(/\.(d\.ts|js)$/, '.ts')}`)) rmSync(`dist/${path}`, { recursive: true, force: true });
  }
}
