// The configuration that `h2o serve DIR` stands for.
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Config } from '../core/config/tree.js';
import { EXIT_FAILURE, EXIT_USAGE, Exit } from './exit.js';

export interface QuickFlags {
  listen?: string;
}

/** The flags that describe a site, and so cannot go with a configuration. */
export const QUICK_FLAGS: readonly (keyof QuickFlags)[] = ['listen'];

/** Each worker takes memory, and a directory served in passing needs few. */
const MAX_WORKERS = 4;

export function quickConfig(directory: string, flags: QuickFlags): Config {
  const listen = parseListen(flags.listen ?? '8080');
  const stats = statSync(directory, { throwIfNoEntry: false });
  if (stats?.isDirectory() !== true) {
    throw new Exit(EXIT_FAILURE, stats === undefined ? `the directory ${directory} does not exist` : `${directory} is not a directory; to run a configuration, use -c`);
  }
  return {
    listen,
    'num-threads': Math.min(availableParallelism(), MAX_WORKERS),
    'hosts': { default: { paths: { '/': { 'file.dir': directory, 'file.hide-dotfiles': true } } } },
  };
}

function parseListen(value: string): { host: string; port: number } {
  const [, host, port] = /^(?:(\[[^\]]+\]|[^:]+):)?(\d{1,5})$/.exec(value) ?? [];
  if (port === undefined || Number(port) > 65535) {
    throw new Exit(EXIT_USAGE, `--listen takes PORT or HOST:PORT, such as 8080 or [::1]:8080, but got ${JSON.stringify(value)}`);
  }
  return { host: host ?? '127.0.0.1', port: Number(port) };
}
