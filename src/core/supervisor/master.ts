// The master holds what outlives a deploy: the sockets, the error log, the pid file and the control socket. It parses
// no request. The first generation runs in this process. Each later one has a process of its own, started from the code
// then on disk.
import { openErrorLog } from '../logging/error-log.js';
import { describeInUse } from '../server/in-use.js';
import { bindListeners, releaseBindings, tuneBindings } from '../server/listeners.js';
import { setAccess } from '../server/socket-file.js';
import { messageOf } from '../system/errors.js';
import { realPath } from '../system/real-path.js';
import { ControlServer } from './control-server.js';
import { DEFAULT_TIMEOUT, DeployError, type DeployRequest, type DrainState, type Progress } from './control.js';
import { type Drain, Drains, MAX_DRAINING, followDrains } from './drains.js';
import { ExitCleaner } from './exit-cleaner.js';
import { Generation } from './generation.js';
import { type Inheritance, divideInheritance } from './inherited.js';
import type { Invocation } from './invocation.js';
import { Notifier } from './notifier.js';
import { type GenerationOwner, type MasterPlan, PROTOCOL, type Runner } from './protocol.js';
import type { QuicPorts } from './quic-ports.js';
import { Release } from './release.js';
import { type ReleaseHost, type Replacement, replaceGeneration } from './replace-generation.js';
import { StatusReport } from './status-report.js';
import { SerialQueue, unlessAborted } from './waiting.js';

export interface MasterOptions {
  origin: Invocation;
  inheritance: Inheritance | null;
  /** Takes the error log's lines when the plan names no other place. */
  toStandardError(line: string): void;
  /** The `error-log` that our standard error already leads to. */
  standardErrorLog: string | null;
}

export class Master {
  /** `current` is the generation that accepts connections. `releases` has every generation that has not ended. */
  private current: Release | null = null;
  private readonly releases = new Set<Release>();
  /** How many generations have served. */
  private generation = 0;
  private readonly drains = new Drains();
  private readonly deployQueue = new SerialQueue();
  /** Deploys that have not switched. */
  private readonly attempts = new Set<AbortController>();
  private readonly exitCleaner = new ExitCleaner();
  private readonly control: ControlServer;
  private readonly statusReport = new StatusReport();
  private readonly notifier = Notifier.take((line) => this.log(line));
  private quicPorts: QuicPorts | null = null;
  private signalWaits = false;
  /** Settles once a new generation has either taken over or gone, and so each socket has one owner again. */
  private changing: Promise<unknown> = Promise.resolve();
  private readonly stopping = new AbortController();
  private stopped: Promise<void> | null = null;

  private readonly host: ReleaseHost = {
    stopping: this.stopping.signal,
    log: (line) => this.log(line),
    origin: () => ({ invocation: this.options.origin, config: this.realConfig() }),
    current: () => this.current as Release,
    createRelease: (create, onLog) => this.createRelease(create, onLog),
    prepare: (release, plan, signal, socketLimit) => this.prepare(release, plan, signal, socketLimit),
    switchTo: (release, plan, config) => this.switchTo(release, plan, config),
    switchBack: (release) => (this.current = release).restoreSockets(this.log),
    abandon: (release) => this.abandon(release),
    drain: (release, timeout) => this.drain(release, timeout),
  };

  constructor(private readonly options: MasterOptions) {
    this.control = new ControlServer({
      greet: () => ({
        protocol: PROTOCOL,
        pid: process.pid,
        config: options.origin.source as string,
        loaded: this.current?.config ?? null,
        stopping: this.stopped !== null,
        watches: true,
        reportsStatus: true,
      }),
      status: () =>
        this.statusReport.gather(
          [...this.releases],
          this.current,
          this.drains.all().map(({ runner }) => runner),
        ),
      deploy: (request, report, attempt) => this.deploy(request, report, attempt),
      log: this.log,
      onMoved: () => this.updateExitCleaner(),
    });
  }

  readonly log = (line: string): void => {
    const errorLog = (this.current ?? [...this.releases][0])?.errorLog;
    if (errorLog) errorLog.write(line);
    else this.options.toStandardError(line);
  };

  /** Resolves to the URLs once they are being served. A failed start leaves nothing behind. */
  async start(plan: MasterPlan): Promise<string[]> {
    const attempt = new AbortController();
    const release = this.createRelease(
      (owner) => new Generation(owner, true),
      () => {},
    );
    this.attempts.add(attempt);
    const started = this.deployQueue.run(new AbortController().signal, async () => {
      let inUse: string[] = [];
      try {
        if (typeof this.options.origin.source === 'string') await this.control.open();
        // These workers run the master's own code, in its environment and sandbox, so what works here is what they use.
        await this.prepare(
          release,
          plan,
          attempt.signal,
          Infinity,
          async () =>
            (inUse = await describeInUse(Boolean(plan.quic) || plan.listeners.some(({ tls }) => tls !== null))),
        );
        await unlessAborted(attempt.signal, this.switchTo(release, plan, this.realConfig()));
      } catch (error) {
        void this.stop();
        await this.abandon(release);
        throw error;
      }
      this.log(
        `h2o server (pid:${process.pid}) is ready to serve requests with ${plan.process.workers} worker(s); ` +
          `${inUse.join('; ')}`,
      );
      this.notifier?.ready(release.number);
      return release.urls;
    });
    this.changing = started.catch(() => {});
    return started.catch((error: unknown) => this.stop().then(() => Promise.reject(error)));
  }

  /**
   * Runs a deploy for SIGHUP, and reports to the error log. Further signals that come while it is queued share that one
   * deploy.
   */
  deployOnSignal(): void {
    if (this.signalWaits) return;
    this.signalWaits = true;
    if (this.deployQueue.length > 0)
      this.log('received SIGHUP; the deploy waits for the start or deploy that is under way');
    void this.deployQueue
      .finished()
      .then(() => {
        this.signalWaits = false;
        return this.deploy(
          { health: null, timeout: DEFAULT_TIMEOUT, drainTimeout: null },
          () => {},
          new AbortController(),
        );
      })
      .catch(() => {});
  }

  /**
   * Finishes the requests in flight. A deploy that has not switched is abandoned, and a watch ends with no verdict.
   * `onWaiting` hears from time to time what is left.
   */
  stop(onWaiting?: (state: DrainState) => void): Promise<void> {
    return (this.stopped ??= this.shutDown(onWaiting));
  }

  /** Makes a `stop` that is under way cut off what is left. */
  hurry(): void {
    for (const { runner } of this.releases) void runner.stop(0, []);
  }

  reopenLogs(): void {
    for (const { runner, errorLog } of this.releases) {
      errorLog?.reopen();
      runner.reopenLogs().catch((error: unknown) => this.log(`cannot reopen a log: ${messageOf(error)}`));
    }
  }

  private async shutDown(onWaiting?: (state: DrainState) => void): Promise<void> {
    this.notifier?.stopping();
    for (const attempt of [this.stopping, ...this.attempts])
      attempt.abort(new DeployError('failed', 'the server is stopping'));
    await this.changing;
    const { current, drains } = this;
    const others = Promise.all([this.deployQueue.finished(), drains.finished()]);
    const last = current === null ? null : this.drain(current, current.plan?.process.drainTimeout ?? 0, others);
    if (onWaiting !== undefined) void followDrains(drains.all(), onWaiting);
    await Promise.all([last?.ended, others]);
    this.control.close();
    this.exitCleaner.dismiss();
  }

  private async deploy(
    request: DeployRequest,
    report: (progress: Progress) => void,
    attempt: AbortController,
  ): Promise<void> {
    let doing = 'waiting for another deploy';
    const deadline = setTimeout(
      () => attempt.abort(new DeployError('timed-out', `timed out after ${request.timeout / 1000} s, ${doing}`)),
      request.timeout,
    );
    this.attempts.add(attempt);
    const queued = this.deployQueue.length > 0;
    if (queued) report({ step: 'waiting' });
    let outcome: Replacement;
    try {
      outcome = await this.deployQueue.run(attempt.signal, async () => {
        this.stopping.signal.throwIfAborted();
        doing = `waiting for one of ${MAX_DRAINING} generations to finish draining`;
        if (this.drains.full && !queued) report({ step: 'waiting', draining: MAX_DRAINING });
        await this.drains.waitForRoom(attempt.signal);
        const replaced = this.announce(report, (observe) =>
          replaceGeneration(this.host, request, observe, attempt.signal, (activity) => (doing = activity)),
        );
        this.changing = replaced.catch(() => {});
        return replaced;
      });
    } catch (error) {
      this.log(`the deploy failed, and nothing has changed: ${messageOf(error)}`);
      throw error;
    } finally {
      clearTimeout(deadline);
      this.attempts.delete(attempt);
    }
    const { leaving, drain, failure } = outcome;
    if (request.followsDrain) void followDrains([drain], (state) => report({ drain: state }));
    const cutOff = await drain.ended;
    this.log(`generation ${leaving.number} has gone`);
    // The command takes `drained` for success, unless it has been told of a rollback.
    if (failure?.code !== 'failed') report({ step: 'drained', cutOff });
    if (failure !== null) throw failure;
  }

  /** Runs `replace`, and keeps systemd and `h2o status` informed. To systemd, a reload ends at the switch. */
  private async announce(
    report: (progress: Progress) => void,
    replace: (report: (progress: Progress) => void) => Promise<Replacement>,
  ): Promise<Replacement> {
    const record = this.statusReport.beginDeploy();
    this.notifier?.reloading();
    let failure: unknown = null;
    try {
      const replacement = await replace((progress) => {
        if ('step' in progress && progress.step === 'switched') {
          record.generation = progress.generation;
          this.notifier?.ready(progress.generation);
        }
        report(progress);
      });
      ({ failure } = replacement);
      return replacement;
    } catch (error) {
      failure = error;
      throw error;
    } finally {
      this.statusReport.endDeploy(record, failure);
      if (failure !== null) this.notifier?.ready((this.current as Release).number, record.outcome);
    }
  }

  /** `onLog` also gets the generation's lines until it takes traffic, since they may say why it never does. */
  private createRelease<R extends Runner>(
    create: (owner: GenerationOwner) => R,
    onLog: (line: string) => void,
  ): Release<R> {
    const release: Release<R> = new Release(create, this.current, (line) => {
      this.log(line);
      if (!release.exposed) onLog(line);
    });
    this.releases.add(release);
    return release;
  }

  /**
   * Does all that can be done without a client noticing. No address is given more than `socketLimit` sockets.
   * `meanwhile` runs while the workers load.
   */
  private async prepare(
    release: Release,
    plan: MasterPlan,
    signal: AbortSignal,
    socketLimit: number,
    meanwhile?: () => Promise<unknown>,
  ): Promise<void> {
    const { inheritance, standardErrorLog, toStandardError } = this.options;
    const inherited = await divideInheritance(inheritance, plan.listeners);
    release.errorLog = await openErrorLog(
      plan.process.errorLog === standardErrorLog ? null : plan.process.errorLog,
      toStandardError,
    );
    // Scripts read the pid file as soon as the port answers, and connect as soon as the file is there. So the one
    // follows the other at once.
    const beforeListening = this.current === null ? (): void => release.claimPidFile(plan) : undefined;
    release.bindings = await bindListeners(
      plan.listeners,
      { ...plan.process, workers: Math.min(plan.process.workers, socketLimit) },
      this.current?.bindings,
      inherited,
      beforeListening,
    );
    this.updateExitCleaner();
    if (plan.quic) {
      this.quicPorts ??= new (await import('./quic-ports.js')).QuicPorts(this.log);
      release.quic = this.quicPorts.lease(plan.quic);
      // A server that takes its TCP ports over from another, or from its parent, may well be denied the UDP ones.
      const mayLackPorts = (inheritance !== null || plan.process.reusePort) && plan.listeners.length > 0;
      const skip = (error: unknown): void => release.log(`${messageOf(error)}; it has no HTTP/3 until the next deploy`);
      await release.quic.bind(release.bindings, mayLackPorts ? skip : undefined);
    }
    signal.throwIfAborted();
    const sockets = release.bindings.map(({ listener, sockets: bound }) => ({
      listener,
      fds: bound.map(({ fd }) => fd),
    }));
    await unlessAborted(
      signal,
      Promise.all([
        release.runner.prepare({ plan, sockets, quic: release.quic?.setup, kept: [...release.kept] }),
        meanwhile?.(),
      ]),
    );
  }

  private async switchTo(release: Release, plan: MasterPlan, config: string | null): Promise<void> {
    release.plan = plan;
    release.claimPidFile(plan);
    this.updateExitCleaner();
    for (const { file } of release.bindings) if (file !== null) setAccess(file);
    release.exposed = true;
    await release.runner.listen();
    tuneBindings(release.bindings, plan.process);
    release.formerPid = null;
    this.current = release;
    release.config = config;
    release.number = ++this.generation;
  }

  private async abandon(release: Release): Promise<void> {
    if (release.plan !== null) this.current?.restoreSockets(this.log);
    await this.retire(release, release.exposed ? (release.plan?.process.drainTimeout ?? 0) : 0);
  }

  private drain(release: Release, timeout: number, others?: Promise<unknown>): Drain {
    return this.drains.add(release.runner, timeout, this.retire(release, timeout, others));
  }

  /**
   * Ends a release, and gives up all that the current one does not share. Its pid file and error log last until
   * `others` have ended too. Resolves to the number of connections cut off.
   */
  private async retire(release: Release, timeout: number, others?: Promise<unknown>): Promise<number> {
    const successor = this.current === release ? null : this.current;
    // Our copies close first, so that the worker that empties an accept queue is the last to hold its socket.
    const closing = releaseBindings(release.bindings, successor?.bindings);
    // The QUIC listeners are numbered after the others.
    for (const listener of release.quic?.retire() ?? []) closing.push((release.plan?.listeners.length ?? 0) + listener);
    const cutOff = await release.runner.stop(timeout, closing);
    release.quic?.end();
    await others;
    this.releases.delete(release);
    release.givePidFileUp([...this.releases]);
    this.updateExitCleaner();
    await release.errorLog?.close();
    return cutOff;
  }

  private updateExitCleaner(): void {
    const releases = [...this.releases];
    const files = releases.flatMap(({ bindings }) => bindings.map(({ file, inherited }) => (inherited ? null : file)));
    this.exitCleaner.watch(
      [this.control.file, ...files].filter((file) => file !== null),
      releases.flatMap(({ pidFile }) => pidFile ?? []),
    );
  }

  private realConfig(): string | null {
    const { source } = this.options.origin;
    return typeof source === 'string' ? realPath(source) : null;
  }
}
