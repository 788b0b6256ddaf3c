import { existsSync } from 'node:fs';
import { loadConfig } from '../core/config/load.js';
import type { Plan } from '../core/config/plan.js';
import type { Config } from '../core/config/tree.js';
import { Master } from '../core/supervisor/master.js';
import { LOCAL_CONFIG, defaultConfig } from './default-config.js';
import { EXIT_BAD_CONFIG, EXIT_USAGE, Exit } from './exit.js';
import { QUICK_FLAGS, type QuickFlags, quickConfig } from './quick-config.js';

export interface ServeFlags extends QuickFlags {
  conf?: string;
  test?: boolean;
  mode?: 'worker' | 'master' | 'test';
}

/** `h2o` with flags and no command always runs a configuration, as H2O does. */
export function serveAsH2o(flags: ServeFlags): Promise<void> {
  return serve(undefined, { conf: defaultConfig(), ...flags });
}

export async function serve(directory: string | undefined, flags: ServeFlags): Promise<void> {
  const source = chooseSource(directory, flags);
  const { plan, diagnostics, sources } = await loadConfig(source, { keepUser: typeof source !== 'string' });
  if (diagnostics.length > 0) (await import('./code-frames.js')).printDiagnostics({ diagnostics, sources });
  if (plan === null) throw new Exit(EXIT_BAD_CONFIG);
  if (flags.test || flags.mode === 'test') process.stdout.write('configuration OK\n');
  // With a configuration, standard output may be the access log.
  else await run(plan, typeof source === 'string' ? process.stderr : process.stdout);
}

function chooseSource(directory: string | undefined, flags: ServeFlags): string | Config {
  const file = flags.conf ?? (directory === undefined && flags.proxy === undefined && existsSync(LOCAL_CONFIG) ? LOCAL_CONFIG : undefined);
  if (file === undefined) return quickConfig(directory, flags);
  if (directory !== undefined) throw new Exit(EXIT_USAGE, 'give a directory or -c FILE, not both');
  const flag = QUICK_FLAGS.find((name) => flags[name] !== undefined);
  if (flag !== undefined) throw new Exit(EXIT_USAGE, `--${flag} cannot change the configuration ${file}; edit that, or name a directory to serve`);
  return file;
}

async function run(plan: Plan, announcements: NodeJS.WritableStream): Promise<void> {
  const master = new Master(plan, printError);
  // A closed terminal or pipe must not end the server.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  process.on('SIGUSR1', () => master.reopenLogs());
  let asked = false;
  const stopSignal = new Promise<string>((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT'] as const) {
      process.on(signal, () => {
        if (asked && signal === 'SIGINT') master.hurry();
        asked = true;
        resolve(signal);
      });
    }
  });
  announcements.write((await master.start()).map((url) => `listening on ${url}\n`).join(''));
  master.log(`received ${await stopSignal}, gracefully shutting down`);
  await master.stop();
}

function printError(line: string): void {
  process.stderr.write(`${line}\n`);
}
