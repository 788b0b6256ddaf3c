// Lets `npm start` and `npm test` work on a fresh clone. Installing also builds, through `prepare`.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const installed = existsSync(new URL('../node_modules/typescript', import.meta.url));
const command = installed ? ['run', '--silent', 'build'] : ['ci', '--include=dev'];
process.exitCode = spawnSync('npm', command, { stdio: 'inherit' }).status ?? 1;
