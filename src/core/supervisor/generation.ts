// The services and workers of one plan. A worker that dies is replaced, and until then the others accept for it.
import type { Plan } from '../feature-api/plan.js';
import { type Kept, type Service, closeServices, startServices } from '../feature-api/service.js';
import type { MasterLogs } from '../logging/master-logs.js';
import { ThrottledLog } from '../logging/throttled-log.js';
import type { AcceptShare } from '../server/accept-share.js';
import type { HealthTarget } from '../server/health.js';
import type { OpenWork } from '../server/open-work.js';
import { messageOf } from '../system/errors.js';
import { VERSION } from '../system/version.js';
import { Backoff } from './backoff.js';
import type { GenerationOwner, GenerationSetup, Runner } from './protocol.js';
import { QuicLanes } from './quic-lanes.js';
import type { GenerationDetails } from './server-status.js';
import type { Tally } from './tally.js';
import { waitAtMost } from './waiting.js';
import { WorkerSurvey } from './worker-survey.js';
import { Worker, type WorkerEnvironment } from './worker.js';
import { usableCpus } from '../system/cpu-count.js';

const ASK_TIMEOUT = 5000;
const OLD_MASTER = 'the master was started from an h2o without HTTP/3, so a QUIC listener needs a restart';
/** How long services have to close, in milliseconds. */
export const CLOSE_TIMEOUT = 15_000;

export class Generation implements Runner {
  private services: Promise<Map<string, Service>> = Promise.resolve(new Map());
  private environment: WorkerEnvironment | null = null;
  private readonly workers = new Set<Worker>();
  /** The first worker of each slot, and the promise that it could serve. */
  private readonly initialWorkers: { worker: Worker; prepared: Promise<void> }[] = [];
  /** The worker that serves each slot, or null while the slot is empty. */
  private slots: (Worker | null)[] = [];
  private lanes: QuicLanes | null = null;
  private backoffs: Backoff[] = [];
  private readonly lateAnswers = new ThrottledLog((line) => this.owner.log(line));
  private readonly survey = new WorkerSurvey();
  private stopping = false;
  private closed: Promise<void> | null = null;

  /**
   * A deploy switches only when every worker is ready. But the generation that `startsServer` has nobody serving
   * meanwhile, so its first worker that is ready serves for all.
   */
  constructor(
    private readonly owner: GenerationOwner,
    private readonly startsServer: boolean,
    private readonly masterLogs?: MasterLogs,
  ) {}

  async prepare({ plan: given, sockets, quic, kept: entries }: GenerationSetup): Promise<void> {
    const plan = given as Plan;
    const log = (line: string): void => this.owner.log(line);
    if (plan.quic !== null && quic !== undefined) this.lanes = new QuicLanes(quic, plan.quic.workers);
    else if (plan.quic !== null && plan.listeners.length === 0) throw new Error(OLD_MASTER);
    else if (plan.quic !== null) log(`warning: ${OLD_MASTER}; until then, clients will use HTTP/2`);
    const kept = this.keep(new Map(entries));
    const { masterLogs } = this;
    this.services = startServices(plan.services, (id) => ({
      user: plan.process.user,
      log,
      kept,
      masterLogs,
      ask: (message) => this.ask(id, message),
    }));
    this.environment = { plan, sockets, services: await this.services, log };
    this.refuseIfStopping();
    // The first worker is ready sooner if no more load at once than there are CPUs.
    if (this.startsServer) await Promise.race(this.startWorkers(Math.min(plan.process.workers, usableCpus())));
    else await Promise.all(this.startWorkers(plan.process.workers));
  }

  async checkHealth(target: HealthTarget): Promise<string | null> {
    const problems = await Promise.all(
      this.initialWorkers.map(({ worker }) => worker.child.call(Infinity, 'checkHealth', target)),
    );
    return problems.find((problem) => problem !== null) ?? null;
  }

  /** Resolves once every worker serves. */
  async listen(): Promise<void> {
    const { workers } = (this.environment as WorkerEnvironment).plan.process;
    this.backoffs = Array.from({ length: workers }, () => new Backoff());
    this.slots = this.backoffs.map(() => null);
    const serving = this.initialWorkers.map((_, slot) => this.serveFirst(slot));
    await Promise.race(serving);
    this.refuseIfStopping();
    await Promise.all(this.startWorkers(workers).map((_, slot) => serving[slot] ?? this.serveFirst(slot)));
    this.refuseIfStopping();
    this.slots = this.initialWorkers.splice(0).map(({ worker }) => worker);
    this.slots.forEach((worker, slot) => worker && this.watch(worker, slot));
    this.steer();
  }

  async stop(timeout: number, closing: number[]): Promise<number> {
    this.stopping = true;
    for (const backoff of this.backoffs) backoff.cancel();
    const counts = await Promise.all([...this.workers].map((worker) => worker.stop(timeout, closing)));
    await (this.closed ??= this.close());
    return counts.reduce((sum, count) => sum + count, 0);
  }

  async reopenLogs(): Promise<void> {
    const services = await this.services.catch(() => new Map<string, Service>());
    if (this.closed === null) await Promise.all([...services.values()].map(async (service) => service.reopen?.()));
  }

  async describe(): Promise<GenerationDetails> {
    const workers = [...this.workers].sort((a, b) => a.slot - b.slot);
    const services = [...(this.environment?.services.values() ?? [])];
    return {
      version: VERSION,
      emptySlots: this.emptySlots(),
      certificates: services.flatMap((service) => service.certificates?.() ?? []),
      workers: await Promise.all(workers.map((worker) => worker.describe())),
    };
  }

  whyNoShare(): Promise<string | null> {
    return this.survey.whyNoShare();
  }

  setShare(share: AcceptShare | null): Promise<void> {
    return this.survey.setShare(share);
  }

  tally(wait: number): Promise<Tally> {
    return this.survey.tally(wait);
  }

  listOpenWork(): Promise<OpenWork> {
    return this.survey.listOpenWork();
  }

  private async close(): Promise<void> {
    const log = (line: string): void => this.owner.log(line);
    const closed = await waitAtMost(
      CLOSE_TIMEOUT,
      this.services.then(
        (services) => closeServices(services, log),
        () => {},
      ),
    );
    if (!closed)
      log(`the logs and spawned programs had not all closed after ${CLOSE_TIMEOUT / 1000} s, and are not waited for`);
    this.lateAnswers.flush();
  }

  private keep(values: Map<string, unknown>): Kept {
    return {
      get: (key) => values.get(key),
      set: (key, value): void => {
        values.set(key, value);
        this.owner.keep(key, value);
      },
    };
  }

  private refuseIfStopping(): void {
    if (this.stopping) throw new Error('the server is stopping');
  }

  /** Gives each slot below `count` its first worker, unless it has one. */
  private startWorkers(count: number): Promise<void>[] {
    for (let slot = this.initialWorkers.length; slot < count; slot++) {
      const worker = this.spawn(slot);
      this.initialWorkers.push({ worker, prepared: worker.prepare() });
    }
    return this.initialWorkers.map(({ prepared }) => prepared);
  }

  private async serveFirst(slot: number): Promise<void> {
    const { worker, prepared } = this.initialWorkers[slot];
    await prepared;
    await worker.listen();
    if (this.startsServer) this.assign(slot, worker);
  }

  private spawn(slot: number): Worker {
    const quic = this.lanes?.take(slot);
    const giveLaneBack = (): void => quic && this.lanes?.giveBack(quic);
    let worker: Worker;
    try {
      worker = new Worker(slot, this.environment as WorkerEnvironment, quic);
    } catch (error) {
      giveLaneBack();
      throw error;
    }
    void worker.child.exited.then(giveLaneBack);
    this.workers.add(worker);
    this.survey.add(worker);
    void worker.child.exited.then(() => this.workers.delete(worker));
    return worker;
  }

  private watch(worker: Worker, slot: number): void {
    void worker.leaving.then((why) => {
      this.assign(slot, null);
      this.scheduleSuccessor(slot, `worker ${worker.pid} ${why}`, worker);
    });
  }

  private assign(slot: number, worker: Worker | null): void {
    if (this.stopping) return;
    this.slots[slot] = worker;
    const empty = this.emptySlots();
    for (const each of this.slots) void each?.child.channel.notify('cover', empty);
    this.steer();
  }

  private steer(): void {
    if (this.lanes !== null) this.owner.acceptOn(this.lanes.accepting(this.emptySlots()));
  }

  private emptySlots(): number[] {
    return this.slots.flatMap((worker, slot) => (worker === null ? slot : []));
  }

  private scheduleSuccessor(slot: number, why: string, predecessor: Worker | null): void {
    if (this.stopping) return;
    this.survey.countDeath();
    const wait = this.backoffs[slot].schedule(() => {
      // The old worker is stopped only once its replacement is ready. A SIGTERM may have gone to the whole process
      // group, and the master must then decide the order of the shutdown.
      void predecessor?.stop((this.environment as WorkerEnvironment).plan.process.drainTimeout);
      void this.replace(slot);
    });
    this.owner.log(`${why}; starting another in ${wait} ms`);
  }

  private async replace(slot: number): Promise<void> {
    let worker: Worker | null = null;
    try {
      worker = this.spawn(slot);
      this.steer();
      await worker.prepare();
      if (!this.stopping) await worker.listen();
      this.assign(slot, worker);
      this.watch(worker, slot);
    } catch (error) {
      if (!this.stopping) void worker?.stop(0);
      this.scheduleSuccessor(slot, `a new worker could not start: ${messageOf(error)}`, null);
    }
  }

  private async ask(id: string, message: unknown): Promise<unknown[]> {
    const replies: unknown[] = [];
    const waitedFor = new Set(this.workers);
    const answered = await waitAtMost(
      ASK_TIMEOUT,
      Promise.allSettled(
        [...waitedFor].map(async (worker) =>
          replies.push(await worker.child.channel.call('ask', id, message).finally(() => waitedFor.delete(worker))),
        ),
      ),
    );
    if (!answered)
      this.lateAnswers.write(
        `worker ${[...waitedFor].map(({ pid }) => pid).join(', ')} did not answer in ${ASK_TIMEOUT / 1000} s, and ` +
          'may be stuck',
      );
    return replies.filter((reply) => reply !== undefined);
  }
}
