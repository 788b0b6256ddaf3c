// tsc does not mark its output executable, and package.json's `bin` must be.
import { chmodSync } from 'node:fs';

chmodSync(new URL('../dist/cli.js', import.meta.url), 0o755);
