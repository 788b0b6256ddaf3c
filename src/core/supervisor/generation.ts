// The services and workers of one plan. A worker that dies is replaced.
import type { Plan } from '../config/plan.js';
import { messageOf } from '../errors.js';
import type { Binding } from '../server/listeners.js';
import { type Service, closeServices, startServices } from '../server/service.js';
import { Worker } from './worker.js';

/** The wait before a replacement doubles between these, in milliseconds, until a worker has lived for STEADY. */
const [FIRST_DELAY, LONGEST_DELAY, STEADY] = [50, 10_000, 10_000];
const ASK_TIMEOUT = 5000;

export class Generation {
  private services = new Map<string, Service>();
  private readonly workers = new Set<Worker>();
  private readonly restarts = new Set<NodeJS.Timeout>();
  private stopping = false;

  constructor(readonly plan: Plan, private readonly bindings: Binding[], private readonly log: (line: string) => void) {}

  /** Resolves once every worker is accepting. If it rejects, the caller stops what did start. */
  async start(): Promise<void> {
    const { plan, log } = this;
    const kept = new Map<string, unknown>();
    this.services = await startServices(plan.services, (id) => ({ user: plan.process.user, log, kept, ask: (message) => this.ask(id, message) }));
    const workers = Array.from({ length: plan.process.workers }, (_, slot) => this.spawn(slot));
    await Promise.all(workers.map((worker) => worker.prepare()));
    await Promise.all(workers.map((worker) => worker.channel.call('listen')));
    workers.forEach((worker, slot) => this.watch(worker, slot, FIRST_DELAY));
  }

  /** A second call can shorten the timeout. */
  async stop(timeout: number): Promise<void> {
    this.stopping = true;
    for (const restart of this.restarts) clearTimeout(restart);
    await Promise.all([...this.workers].map((worker) => worker.stop(timeout)));
    const { services } = this;
    this.services = new Map();
    await closeServices(services);
  }

  async reopenLogs(): Promise<void> {
    await Promise.all([...this.services.values()].map(async (service) => service.reopen?.()));
  }

  private spawn(slot: number): Worker {
    const worker = new Worker(slot, { plan: this.plan, bindings: this.bindings, services: this.services, log: this.log });
    this.workers.add(worker);
    void worker.exited.then(() => this.workers.delete(worker));
    return worker;
  }

  private watch(worker: Worker, slot: number, lastDelay: number): void {
    const bornAt = performance.now();
    void worker.exited.then((how) => {
      if (this.stopping) return;
      const delay = performance.now() - bornAt > STEADY ? FIRST_DELAY : lastDelay;
      this.log(`worker ${worker.pid} ${how}; starting another in ${delay} ms`);
      const restart = setTimeout(() => {
        this.restarts.delete(restart);
        void this.replace(slot, Math.min(delay * 2, LONGEST_DELAY));
      }, delay);
      this.restarts.add(restart);
    });
  }

  private async replace(slot: number, nextDelay: number): Promise<void> {
    const worker = this.spawn(slot);
    this.watch(worker, slot, nextDelay);
    try {
      await worker.prepare();
      await worker.channel.call('listen');
    } catch (error) {
      if (!this.stopping) this.log(`worker ${worker.pid} could not start: ${messageOf(error)}`);
      await worker.stop(0);
    }
  }

  private async ask(id: string, message: unknown): Promise<unknown[]> {
    const replies: unknown[] = [];
    let deadline: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.allSettled([...this.workers].map(async (worker) => replies.push(await worker.channel.call('ask', id, message)))),
      new Promise((resolve) => (deadline = setTimeout(resolve, ASK_TIMEOUT))),
    ]);
    clearTimeout(deadline);
    return replies.filter((reply) => reply !== undefined);
  }
}
