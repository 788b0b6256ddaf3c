// A worker's VMs. Requests wait in one queue and go, in batches, to a VM that is free.
import { Client } from '../../client/client.js';
import type { ClientSettings } from '../../client/settings.js';
import type { Runtime } from '../../feature-api/runtime.js';
import { messageOf } from '../../system/errors.js';
import { fromOctets } from '../../system/octets.js';
import { type Deferred, defer, monotonic } from '../../system/turn.js';
import type { Job } from './job.js';
import { type MachineOwner, type MachineSetup, RubyVm } from './ruby-vm.js';
import type { Engine } from './vm/engine.js';
import { programFor } from './vm/programs.js';
import type { Script } from './vm/protocol.js';

export interface PoolOptions {
  threads: number;
  /** For how long a handler may run without waiting, in milliseconds. */
  timeout: number;
  /** For `http_request`. */
  client: ClientSettings;
}

/** The most requests in progress in one VM. Each one that waits holds a fiber and its stack. */
const MAX_IN_PROGRESS = 2048;
const MAX_QUEUED = 8192;
const MAX_BATCH = 256;
// In milliseconds.
const MAX_QUEUE_TIME = 60_000;
const TICK = 10;
/** More than this between ticks means that the process was not running, which is not a handler's fault. */
const LONGEST_TICK = 250;
const [FIRST_RETRY, LONGEST_RETRY] = [1000, 30_000];

export class VmPool implements Deferred, MachineOwner {
  private readonly scripts: Script[] = [];
  private readonly machines = new Set<RubyVm>();
  private readonly retries = new Set<NodeJS.Timeout>();
  private queue: Job[] = [];
  private setup: MachineSetup | null = null;
  private scheduled = false;
  private ticker: NodeJS.Timeout | null = null;
  private tickedAt = 0;

  /** No handler is evaluated until the worker has dropped its privileges. */
  constructor(
    private readonly engine: Engine,
    private readonly options: PoolOptions,
    private readonly runtime: Runtime,
  ) {
    runtime.on('start', () => this.start());
    runtime.on('stop', () => this.stop());
  }

  /** Gives the handler's index. */
  add(script: Script): number {
    return this.scripts.push(script) - 1;
  }

  submit(job: Job): void {
    if (this.machines.size === 0) return job.fail(503, 'no Ruby VM is running');
    if (this.queue.length >= MAX_QUEUED) return job.fail(503, 'too many requests wait for Ruby');
    this.queue.push(job);
    this.onChange();
  }

  onChange(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    defer(this);
  }

  onDeath(machine: RubyVm, unstarted: Job[]): void {
    this.machines.delete(machine);
    this.queue = unstarted.concat(this.queue);
    this.replace(FIRST_RETRY);
  }

  runDeferred(): void {
    this.scheduled = false;
    if (this.queue.length === 0) return;
    this.dispatch();
    this.watch();
  }

  watch(): void {
    if (this.ticker !== null || this.setup === null) return;
    this.tickedAt = performance.now();
    this.ticker = setInterval(() => this.tick(), TICK);
  }

  private async start(): Promise<void> {
    const { engine, runtime, scripts, options } = this;
    const program = programFor(scripts, fromOctets(runtime.plan.engine.serverName));
    this.setup = {
      runtime,
      scripts,
      entry: engine.entry,
      data: { recipe: engine.recipe, program },
      client: new Client(options.client),
    };
    await Promise.all(Array.from({ length: options.threads }, () => this.boot()));
  }

  private async stop(): Promise<void> {
    this.setup?.client.close();
    this.setup = null;
    this.stopTicking();
    for (const retry of this.retries) clearTimeout(retry);
    await Promise.all([...this.machines].map((machine) => machine.close()));
  }

  private async boot(): Promise<void> {
    if (this.setup === null) return;
    const machine = new RubyVm(this.setup, this);
    this.machines.add(machine);
    try {
      await machine.loaded;
    } catch (error) {
      this.machines.delete(machine);
      throw error;
    }
  }

  /**
   * Starts a VM to replace one that has ended. Until one works, requests are refused, since passing them to the next
   * handler could skip an access check.
   */
  private replace(delay: number): void {
    this.boot().catch((error: unknown) => {
      if (this.setup === null) return;
      this.runtime.log(`[ruby] ${messageOf(error)}; trying again in ${delay / 1000} s`);
      if (this.machines.size === 0) for (const job of this.queue.splice(0)) this.submit(job);
      const retry = setTimeout(() => {
        this.retries.delete(retry);
        this.replace(Math.min(2 * delay, LONGEST_RETRY));
      }, delay);
      this.retries.add(retry);
    });
  }

  /**
   * Gives the waiting requests to a VM. If none is idle, one that is making progress is used, since under load it may
   * never become idle.
   */
  private dispatch(): void {
    const able: RubyVm[] = [];
    for (const each of this.machines) {
      if (each.state === 'serving' && each.stuckFor === 0 && each.jobs.size < MAX_IN_PROGRESS && !each.link.behind)
        able.push(each);
    }
    const chosen = able.length > 1 && able.some(isIdle) ? able.filter(isIdle) : able;
    const share = Math.min(MAX_BATCH, Math.ceil(this.queue.length / chosen.length));
    for (const machine of chosen) {
      for (const job of this.queue.splice(0, Math.min(share, MAX_IN_PROGRESS - machine.jobs.size))) {
        try {
          if (job.exchange.progress.phase === 'open') machine.accept(job);
        } catch (error) {
          job.fail(500, `cannot read the request body: ${messageOf(error)}`);
        }
      }
    }
  }

  /** Runs while any VM is busy. */
  private tick(): void {
    const elapsed = Math.min(LONGEST_TICK, performance.now() - this.tickedAt);
    this.tickedAt = performance.now();
    for (const machine of [...this.machines]) {
      machine.check(elapsed);
      if (machine.state !== 'serving' || machine.stuckFor === 0) continue;
      if (machine.stuckFor > this.options.timeout)
        machine.destroy(`a handler ran for more than mruby.timeout (${this.options.timeout / 1000} s)`);
      else if (machine.link.behind) this.queue = machine.revoke().concat(this.queue);
    }
    while (this.queue.length > 0 && monotonic() - this.queue[0].queuedAt > MAX_QUEUE_TIME)
      this.queue.shift()?.fail(503, 'it waited too long for Ruby');
    if (this.queue.length > 0) this.dispatch();
    else if ([...this.machines].every(isIdle)) this.stopTicking();
  }

  private stopTicking(): void {
    if (this.ticker !== null) clearInterval(this.ticker);
    this.ticker = null;
  }
}

function isIdle(machine: RubyVm): boolean {
  return machine.link.idle;
}
