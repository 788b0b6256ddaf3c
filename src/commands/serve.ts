import { existsSync } from 'node:fs';
import { isatty } from 'node:tty';
import { ConfigError } from '../core/config/diagnostics.js';
import type { Config } from '../core/config/tree.js';
import type { Plan } from '../core/feature-api/plan.js';
import { openErrorLog } from '../core/logging/error-log.js';
import { loadConfig } from '../core/plan/load.js';
import type { DrainState } from '../core/supervisor/control.js';
import { launchDaemon, takeLauncher } from '../core/supervisor/daemon.js';
import { takeInheritance } from '../core/supervisor/inherited.js';
import { type Invocation, describeInvocation } from '../core/supervisor/invocation.js';
import { Master } from '../core/supervisor/master.js';
import { messageOf, stackOf } from '../core/system/errors.js';
import { LOCAL_CONFIG, defaultConfig } from './default-config.js';
import { describeDrain } from './drain-text.js';
import { EXIT_BAD_CONFIG, EXIT_FAILURE, EXIT_USAGE, Exit } from './exit.js';
import { QUICK_FLAGS, type QuickFlags, quickConfig } from './quick-config.js';

export interface ServeFlags extends QuickFlags {
  conf?: string;
  test?: boolean;
  mode?: 'worker' | 'master' | 'daemon' | 'test';
}

const EXIT_GRACE = 1000;

/** `h2o` with flags and no command always runs a configuration, as H2O does. */
export function serveAsH2o(flags: ServeFlags): Promise<void> {
  return serve(undefined, { conf: defaultConfig(), ...flags });
}

export async function serve(directory: string | undefined, flags: ServeFlags): Promise<void> {
  const chosen = chooseSource(directory, flags);
  // Testing a configuration must create no file, so no certificate is made then.
  const makesCertificate = flags.tls && typeof chosen !== 'string' && !flags.test && flags.mode !== 'test';
  const source = makesCertificate ? await (await import('./quick-tls.js')).withLocalTls(chosen, flags.http3) : chosen;
  const { plan, diagnostics, sources } = await loadConfig(source, { keepUser: typeof source !== 'string' });
  if (diagnostics.length > 0) (await import('./code-frames.js')).printDiagnostics({ diagnostics, sources });
  if (plan === null) throw new Exit(EXIT_BAD_CONFIG);
  if (flags.test || flags.mode === 'test') process.stdout.write('configuration OK\n');
  else if (flags.mode === 'daemon') await runDaemon(plan, describeInvocation(source));
  else await run(plan, describeInvocation(source));
}

function chooseSource(directory: string | undefined, flags: ServeFlags): string | Config {
  const file =
    flags.conf ??
    (directory === undefined && flags.proxy === undefined && existsSync(LOCAL_CONFIG) ? LOCAL_CONFIG : undefined);
  if (file === undefined) return quickConfig(directory, flags);
  if (directory !== undefined) throw new Exit(EXIT_USAGE, 'give a directory or -c FILE, not both');
  const flag = QUICK_FLAGS.find((name) => flags[name] !== undefined);
  if (flag !== undefined)
    throw new Exit(
      EXIT_USAGE,
      `--${flag.replace(/[A-Z]/g, '-$&').toLowerCase()} cannot change the configuration ${file}; edit that, or name a directory to serve`,
    );
  return file;
}

async function runDaemon({ process: { errorLog } }: Plan, origin: Invocation): Promise<void> {
  if (typeof origin.source !== 'string')
    throw new Exit(EXIT_USAGE, '--mode daemon needs a configuration; give one with -c');
  if (errorLog === null)
    throw new Exit(
      EXIT_BAD_CONFIG,
      '--mode daemon needs "error-log" in the configuration, since a daemon has no standard error',
    );
  const inheritance = takeInheritance();
  if (inheritance !== null)
    throw new Exit(
      EXIT_USAGE,
      `--mode daemon cannot run under ${inheritance.from}, which must stay the server's parent`,
    );
  const outcome = await launchDaemon(origin, errorLog);
  if ('error' in outcome) throw new Exit(outcome.badConfig ? EXIT_BAD_CONFIG : EXIT_FAILURE, outcome.error);
  announce(outcome.urls, origin);
}

async function run(plan: Plan, origin: Invocation): Promise<void> {
  const launcher = takeLauncher();
  // Node's own stream would block the master, or queue without limit, behind a reader that is stuck.
  const standardError = await openErrorLog('/dev/stderr', () => {});
  const master = new Master({
    origin,
    inheritance: takeInheritance(),
    toStandardError: standardError.write,
    standardErrorLog: launcher?.standardErrorLog ?? null,
  });
  // A closed terminal or pipe must not end the server, and neither must a fault in a service.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  process.on('uncaughtException', (error) => master.log(`internal error in the master: ${stackOf(error)}`));
  if (process.pid === 1) (await import('../core/supervisor/orphans.js')).reapOrphans(master.log);
  let asked = false;
  const stopped = obeySignals(master, origin, standardError.write, () => (asked = true));
  try {
    const urls = await master.start(plan);
    if (launcher === null) announce(urls, origin);
    else launcher.tell({ urls });
    await stopped;
  } catch (error) {
    launcher?.tell({ error: messageOf(error), badConfig: error instanceof ConfigError });
    if (error instanceof ConfigError) throw new Exit(EXIT_BAD_CONFIG, error.message);
    if (!asked) throw error;
  } finally {
    await standardError.close();
    // Whatever a service has left open must not keep us here.
    setTimeout(() => process.exit(), EXIT_GRACE).unref();
  }
}

/** Resolves once a signal has stopped the server. `tell` writes a line to whoever pressed Ctrl-C. */
function obeySignals(
  master: Master,
  origin: Invocation,
  tell: (line: string) => void,
  onStopping: () => void,
): Promise<void> {
  // A directory is served for a short while from a terminal, so that server stops when the terminal closes.
  const terminal = typeof origin.source === 'string' ? undefined : [0, 1, 2].find(isatty);
  const onWaiting = (state: DrainState): void => tell(`${describeDrain(state)}; press Ctrl-C again to stop at once`);
  let stopping = false;
  return new Promise((resolve) => {
    const stop = (signal: NodeJS.Signals): void => {
      if (stopping) return signal === 'SIGINT' ? master.hurry() : undefined;
      stopping = true;
      onStopping();
      master.log(`received ${signal}, gracefully shutting down`);
      resolve(master.stop(signal === 'SIGINT' ? onWaiting : undefined));
    };
    process
      .on('SIGTERM', stop)
      .on('SIGINT', stop)
      .on('SIGUSR1', () => master.reopenLogs());
    process.on('SIGHUP', () =>
      terminal !== undefined && !isatty(terminal) ? stop('SIGHUP') : master.deployOnSignal(),
    );
  });
}

/**
 * Says where the server listens. Standard output is avoided when there is a configuration, which may send the access
 * log there.
 */
function announce(urls: string[], { source }: Invocation): void {
  (typeof source === 'string' ? process.stderr : process.stdout).write(
    urls.map((url) => `listening on ${url}\n`).join(''),
  );
}
