// What the compiled handlers of one worker have in common: their loading, their waits and their requests.
import type { ClientSettings } from '../../../client/settings.js';
import type { Runtime } from '../../../feature-api/runtime.js';
import { logError } from '../../../pipeline/log-error.js';
import { escapeControls } from '../../../system/escape.js';
import { beginTurn, endTurn, fault } from '../../../system/turn.js';
import type { authenticator } from '../../auth/authenticator.js';
import type { FetchOwner } from '../fetch.js';
import type { Operations } from '../host/operations.js';
import { LineLog } from '../line-log.js';
import type { Outbound } from '../outbound.js';
import type { HttpRequest } from './http-request.js';
import type { Job } from './job.js';
import type { Program } from './program.js';

export class Engine implements FetchOwner {
  readonly output: LineLog;
  /** These three are loaded only if a program needs them. */
  outbound: Outbound | null = null;
  authenticator: typeof authenticator | null = null;
  operations: Operations | null = null;
  /** How many tasks have begun and not ended. */
  tasks = 0;
  /** The requests of handlers whose bodies have not ended, by id. */
  readonly requests = new Map<number, HttpRequest>();
  private readonly askers = new Map<number, Job>();
  private readonly loaders: (() => Promise<void>)[] = [];
  private readonly timers = new Set<NodeJS.Timeout>();
  private ready: (() => void)[] = [];
  private lastId = 0;
  private isStopped = false;

  constructor(readonly runtime: Runtime) {
    this.output = new LineLog(runtime.log);
    // No handler is evaluated until the worker has dropped its privileges.
    runtime.on('start', async () => {
      for (const load of this.loaders) await load();
    });
    runtime.on('stop', () => {
      this.isStopped = true;
      for (const timer of this.timers) clearTimeout(timer);
      this.outbound?.close();
      this.operations?.close();
    });
  }

  /** Loads the modules that a program needs, which may be unreadable once privileges are dropped. */
  async prepare(program: Program, settings: ClientSettings | null): Promise<void> {
    const { runtime } = this;
    if (program.checksPasswords && this.authenticator === null) {
      ({ authenticator: this.authenticator } = await import('../../auth/authenticator.js'));
      await this.authenticator(runtime, '').ready;
    }
    if (program.checksPasswords || program.usesRedis) {
      const { Operations, loadRedis } = await import('../host/operations.js');
      this.operations ??= new Operations(runtime);
      if (program.usesRedis) await loadRedis();
    }
    if (settings === null || this.outbound !== null) return;
    const [{ Client }, { Outbound }] = await Promise.all([
      import('../../../client/client.js'),
      import('../outbound.js'),
    ]);
    const client = new Client(settings);
    this.outbound = new Outbound(this, client, runtime.plan.pipeline.spool);
    runtime.on('stop', () => client.close());
  }

  /** Handlers are evaluated one after another, in the order that they were added. */
  addLoader(load: () => Promise<void>): void {
    this.loaders.push(load);
  }

  schedule(task: () => void): void {
    if (this.ready.push(task) === 1) setImmediate(() => this.runReady());
  }

  after(milliseconds: number, task: () => void): void {
    const timer = setTimeout(() => {
      this.timers.delete(timer);
      task();
    }, milliseconds);
    this.timers.add(timer);
  }

  nextId(): number {
    return ++this.lastId;
  }

  /** Gives the id by which a fetch knows the job that makes or reads it. */
  enlist(job: Job): number {
    if (job.id === 0) this.askers.set((job.id = this.nextId()), job);
    return job.id;
  }

  dismiss(job: Job): void {
    if (job.id !== 0) this.askers.delete(job.id);
  }

  isRunning(job: number): boolean {
    return this.askers.has(job);
  }

  report(job: number, message: string): void {
    const exchange = this.askers.get(job)?.exchange;
    if (exchange) logError(exchange, 'ruby', message);
    else this.runtime.log(escapeControls(`[ruby] ${message}`));
  }

  onFetched(part: 'head' | 'data' | 'end', _job: number, id: number, texts: string[], piece = ''): void {
    this.schedule(() => this.requests.get(id)?.receive(part, texts, piece));
  }

  /** Runs within one turn, so that the requests which go on share their file checks and their writes. */
  private runReady(): void {
    const tasks = this.ready;
    this.ready = [];
    if (this.isStopped) return;
    beginTurn();
    for (const task of tasks) {
      try {
        task();
      } catch (error) {
        fault(error);
      }
    }
    endTurn();
  }
}
