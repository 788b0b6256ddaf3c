// The watch of a deploy. The old generation keeps its workers and its sockets while the new one takes the traffic, or a
// share of it. So going back starts nothing and reads no file: the old workers only begin to accept again.
import { setTimeout as sleep } from 'node:timers/promises';
import type { AnswerCount } from '../pipeline/application.js';
import type { Binding } from '../server/listeners.js';
import { DeployError, type Verdict, type WatchRequest } from './control.js';
import type { Release } from './release.js';
import { STALL_LIMIT, judge } from './verdict.js';
import { unlessAborted } from './waiting.js';

/** How often the new generation is judged, in milliseconds. */
const INTERVAL = 100;
/** How long the old generation has to give its figures. A worker that is later than that is left out of them. */
const BASELINE_TIMEOUT = 5000;

export class Watch {
  private before: AnswerCount = { requests: 0, errors: 0 };

  constructor(
    private readonly request: WatchRequest,
    private readonly old: Release,
    private readonly candidate: Release,
  ) {}

  /**
   * The most sockets that an address may have. A socket that was added for a further worker would have no old worker
   * on it, so a rollback would have to close it, and would reset the connections that were arriving there.
   */
  get socketLimit(): number {
    return Math.min(
      ...this.old.bindings.flatMap(({ port, inherited, sockets }) => (port === 0 || inherited ? [] : sockets.length)),
    );
  }

  /** Runs before the new generation listens. It throws if either generation cannot take part in a watch. */
  async prepare(): Promise<void> {
    const { old, candidate } = this;
    for (const [name, { runner }] of Object.entries({ running: old, new: candidate })) {
      const reason = await runner.whyNoShare();
      if (reason !== null)
        throw new DeployError('failed', `--watch cannot be used with the ${name} generation: ${reason}`);
    }
    this.before = (await old.runner.tally(BASELINE_TIMEOUT)).recent;
    if (candidate.quic !== null) candidate.quic.percent = this.request.canary ?? 100;
    await candidate.runner.setShare({ from: 0, to: this.share, listeners: sharedListeners(candidate, old) });
  }

  /** Runs once the new generation listens, and leaves the old one the rest of the new connections, if any. */
  async begin(): Promise<void> {
    const { old, candidate } = this;
    await old.runner.setShare({ from: this.share, to: 1, listeners: sharedListeners(old, candidate) });
  }

  /**
   * Resolves to the verdict, or to null if `stopping` is aborted first. By then the generation that stays accepts
   * every connection, and the caller retires the other.
   */
  async decide(stopping: AbortSignal): Promise<Verdict | null> {
    const { time, maxErrorRate } = this.request;
    const end = performance.now() + time;
    let verdict: Verdict | null = null;
    while (verdict === null && !stopping.aborted) {
      await sleep(Math.max(0, Math.min(INTERVAL, end - performance.now())));
      const over = performance.now() >= end;
      const tally = await unlessAborted(stopping, this.candidate.runner.tally(STALL_LIMIT)).catch(() => null);
      if (tally !== null) verdict = judge(tally, this.before, maxErrorRate, over);
    }
    await (verdict?.outcome === 'rolled-back' ? this.old : this.candidate).runner.setShare(null);
    return verdict;
  }

  private get share(): number {
    return (this.request.canary ?? 100) / 100;
  }
}

/** The listeners of `release` whose sockets `other` has too. On any other listener, `release` must go on accepting. */
function sharedListeners(release: Release, other: Release): number[] {
  const theirs = new Set(other.bindings.flatMap(({ sockets }) => sockets));
  const isShared = ({ sockets }: Binding): boolean => sockets.every((socket) => theirs.has(socket));
  const own = new Set(release.bindings.filter((binding) => !isShared(binding)).map(({ listener }) => listener));
  return [...new Set(release.bindings.map(({ listener }) => listener))].filter((listener) => !own.has(listener));
}
