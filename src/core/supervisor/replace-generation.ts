// The steps of one deploy: check, start, ask for health, switch, and perhaps watch. The master decides when it runs.
import { ConfigError, formatDiagnostic } from '../config/diagnostics.js';
import { DeployError, type DeployRequest, type Progress, type Verdict } from './control.js';
import type { Drain } from './drains.js';
import { GenerationProcess } from './generation-process.js';
import { type Invocation, findCode } from './invocation.js';
import type { GenerationOwner, MasterPlan, Runner } from './protocol.js';
import type { Release } from './release.js';
import { unlessAborted } from './waiting.js';
import { Watch } from './watch.js';

const BAD_CONFIG = 'the configuration has errors';

/** What a deploy asks of the master, which holds the sockets and files of every release. */
export interface ReleaseHost {
  /** It is aborted when the server begins to stop. */
  stopping: AbortSignal;
  log(line: string): void;
  /** How the server was started, and the file that its configuration's name leads to now. */
  origin(): { invocation: Invocation; config: string | null };
  current(): Release;
  createRelease<R extends Runner>(create: (owner: GenerationOwner) => R, onLog: (line: string) => void): Release<R>;
  prepare(release: Release, plan: MasterPlan, signal: AbortSignal, socketLimit: number): Promise<void>;
  switchTo(release: Release, plan: MasterPlan, config: string | null): Promise<void>;
  /** Makes a release that has been kept ready the current one again. */
  switchBack(release: Release): void;
  abandon(release: Release): Promise<void>;
  drain(release: Release, timeout: number): Drain;
}

/** How a deploy that switched has ended. `leaving` is the old generation, or after a rollback the new one. */
export interface Replacement {
  leaving: Release;
  drain: Drain;
  failure: DeployError | null;
}

/**
 * Resolves once one generation has all the traffic, and the other drains. `signal` abandons it only before the switch.
 * `begin` hears what it is doing, for the message of a timeout.
 */
export async function replaceGeneration(
  host: ReleaseHost,
  request: DeployRequest,
  report: (progress: Progress) => void,
  signal: AbortSignal,
  begin: (activity: string) => void,
): Promise<Replacement> {
  signal.throwIfAborted();
  const { invocation: origin, config } = host.origin();
  const old = host.current();
  const code = findCode(origin);
  const release = host.createRelease(
    (owner) => new GenerationProcess(code, old.fds, owner),
    (log) => report({ log }),
  );
  const watch = request.watch === undefined ? null : new Watch(request.watch, old, release);
  try {
    begin('reading the configuration');
    const { plan, diagnostics, excerpts } = await unlessAborted(signal, release.runner.load(origin.source));
    reportDiagnostics(host, { diagnostics, excerpts }, report);
    if (plan === null) throw new DeployError('bad-config', BAD_CONFIG);
    report({ step: 'checked', config: config ?? '' });
    begin('starting the new workers');
    await host.prepare(release, plan, signal, watch?.socketLimit ?? Infinity);
    report({ step: 'started', workers: plan.process.workers });
    if (request.health !== null) {
      begin('waiting for the health check');
      const problem = await unlessAborted(signal, release.runner.checkHealth(request.health));
      if (problem !== null) throw new DeployError('unhealthy', `the new workers are unhealthy: ${problem}`);
      report({ step: 'healthy' });
    }
    begin('preparing the watch');
    if (watch !== null) await unlessAborted(signal, watch.prepare());
    signal.throwIfAborted();
    await host.switchTo(release, plan, config);
  } catch (error) {
    await host.abandon(release);
    if (!(error instanceof ConfigError)) throw error;
    reportDiagnostics(host, error, report);
    throw new DeployError('bad-config', BAD_CONFIG);
  }
  const drainTimeout = request.drainTimeout ?? release.plan?.process.drainTimeout ?? 0;
  await watch?.begin();
  const drain = watch === null ? host.drain(old, drainTimeout) : null;
  host.log(`generation ${release.number} is serving ${release.urls.join(' ')}`);
  report({ step: 'switched', generation: release.number, listeners: release.urls, drainTimeout });
  if (drain !== null) return { leaving: old, drain, failure: null };
  return endWatch(host, await (watch as Watch).decide(host.stopping), old, drainTimeout, report);
}

function endWatch(
  host: ReleaseHost,
  verdict: Verdict | null,
  old: Release,
  drainTimeout: number,
  report: (progress: Progress) => void,
): Replacement {
  const candidate = host.current();
  const rollsBack = verdict?.outcome === 'rolled-back';
  const [staying, leaving] = rollsBack ? [old, candidate] : [candidate, old];
  if (rollsBack) host.switchBack(old);
  const drain = host.drain(leaving, drainTimeout);
  if (verdict === null)
    return { leaving, drain, failure: new DeployError('failed', 'the server was stopped during the watch') };
  host.log(
    `generation ${candidate.number} ${rollsBack ? `is rolled back to ${old.number}` : 'stays'}: ${verdict.reason}`,
  );
  report({ step: 'watched', verdict, serving: staying.number, listeners: staying.urls, drainTimeout });
  return { leaving, drain, failure: rollsBack ? new DeployError('rolled-back', verdict.reason) : null };
}

function reportDiagnostics(
  host: ReleaseHost,
  { diagnostics, excerpts }: Extract<Progress, { diagnostics: unknown }>,
  report: (progress: Progress) => void,
): void {
  for (const diagnostic of diagnostics) host.log(formatDiagnostic(diagnostic));
  if (diagnostics.length > 0) report({ diagnostics, excerpts });
}
