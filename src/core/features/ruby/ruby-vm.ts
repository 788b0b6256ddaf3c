// One VM and the requests inside it: acts on each call that Ruby makes.
import type { Client } from '../../client/client.js';
import { ConfigError } from '../../config/diagnostics.js';
import type { Runtime } from '../../feature-api/runtime.js';
import { logError } from '../../pipeline/log-error.js';
import { inform } from '../../pipeline/respond.js';
import { messageOf } from '../../system/errors.js';
import { escapeControls } from '../../system/escape.js';
import { fromOctets } from '../../system/octets.js';
import { beginTurn, endTurn, fault } from '../../system/turn.js';
import type { FetchOwner } from './fetch.js';
import { whenAbandoned } from './host/abandonment.js';
import type { Job } from './job.js';
import { LineLog } from './line-log.js';
import { Outbound } from './outbound.js';
import { type RackHead, addHeader, createHead } from './rack-response.js';
import { VmOperations } from './vm-operations.js';
import { Link, type LinkOwner } from './vm/link.js';
import { BETWEEN_EVENTS, Call, Event, type Script, type ThreadData } from './vm/protocol.js';
import type { Ring } from './vm/ring.js';

export interface MachineSetup {
  runtime: Runtime;
  entry: URL;
  data: Omit<ThreadData, 'shared'>;
  scripts: Script[];
  client: Client;
}

export interface MachineOwner {
  /** The VM may now have room for more requests. */
  onChange(): void;
  /** The VM is busy, and the pool must check on it until it is idle. */
  watch(): void;
  /** A VM that was serving has ended. The jobs in `unstarted` never began, so another VM can run them. */
  onDeath(vm: RubyVm, unstarted: Job[]): void;
}

/** In milliseconds, for booting and evaluating every handler. */
const LOAD_TIMEOUT = 45_000;
const FETCH_EVENTS = { head: Event.FETCH_HEAD, data: Event.FETCH_DATA, end: Event.FETCH_END };

export class RubyVm implements LinkOwner, FetchOwner {
  state: 'loading' | 'serving' | 'dead' = 'loading';
  readonly link: Link;
  readonly jobs = new Map<number, Job>();
  /** Rejects with a ConfigError if a handler cannot be evaluated. */
  readonly loaded: Promise<void>;
  /** For how many milliseconds the VM has been running one event without a break. */
  stuckFor = 0;
  private lastProgress = 0;
  private readonly outbound: Outbound;
  private readonly operations: VmOperations;
  private loading: Script | null = null;
  private settleLoad: (error: Error | null) => void = () => {};
  private readonly output: LineLog;

  constructor(
    private readonly setup: MachineSetup,
    private readonly owner: MachineOwner,
  ) {
    this.link = new Link(setup.entry, setup.data, this);
    this.operations = new VmOperations(setup.runtime, this.link, this.jobs);
    this.output = new LineLog(setup.runtime.log);
    this.outbound = new Outbound(this, setup.client, setup.runtime.plan.pipeline.spool);
    const deadline = setTimeout(
      () => this.failLoad(`it did not finish loading in ${LOAD_TIMEOUT / 1000} s`),
      LOAD_TIMEOUT,
    );
    this.loaded = new Promise<void>((resolve, reject) => {
      this.settleLoad = (error): void => (error === null ? resolve() : reject(error));
    }).finally(() => clearTimeout(deadline));
  }

  accept(job: Job): void {
    job.sendTo(this.link);
    this.jobs.set(job.id, job);
  }

  /** Takes back the requests that have not begun. */
  revoke(): Job[] {
    return this.link.revoke().flatMap((id) => this.finish(id) ?? []);
  }

  /** Reads the VM's calls, and notes whether it has made progress in the last `elapsed` milliseconds. */
  check(elapsed: number): void {
    // A thread that the system has not yet woken is not stuck. Taking its requests back could starve it on a busy
    // machine.
    const { running, progress } = this.link;
    this.stuckFor = running === BETWEEN_EVENTS || progress !== this.lastProgress ? 0 : this.stuckFor + elapsed;
    this.lastProgress = progress;
    this.readCalls();
  }

  /** Ends the VM. Every request that it had begun gets a 503, or is cut short. */
  destroy(reason: string): void {
    const unstarted = this.revoke();
    this.readCalls();
    const running = this.jobs.get(this.link.running);
    const place = running === undefined ? '' : `${placeOf(this.setup.scripts[running.handler])}: `;
    this.setup.runtime.log(escapeControls(`[ruby] ${place}${reason}; starting another VM`));
    void this.close();
    for (const job of this.jobs.values()) job.fail(503, job === running ? reason : 'its VM was replaced');
    this.owner.onDeath(this, unstarted);
  }

  async close(): Promise<void> {
    this.state = 'dead';
    this.settleLoad(new Error('the server is stopping'));
    const closing = this.link.close();
    this.operations.close();
    this.outbound.close();
    await closing;
  }

  isRunning(job: number): boolean {
    return job === 0 ? this.state === 'loading' : this.jobs.has(job);
  }

  onFetched(part: keyof typeof FETCH_EVENTS, job: number, id: number, texts: string[], piece?: string): void {
    this.link.send(FETCH_EVENTS[part], job, id, texts, piece);
  }

  report(job: number, message: string): void {
    const exchange = this.jobs.get(job)?.exchange;
    if (exchange === undefined) this.setup.runtime.log(escapeControls(`[ruby] ${message}`));
    else logError(exchange, 'ruby', message);
  }

  onBell(): void {
    if (this.link.idle) this.stuckFor = 0;
    this.readCalls();
    this.owner.onChange();
  }

  onPost(): void {
    this.owner.watch();
  }

  onExit(reason: string): void {
    this.readCalls();
    if (this.state === 'serving') this.destroy(reason);
    else this.failLoad(reason);
  }

  /**
   * Reads the VM's calls within one turn, so that the requests which they pass on share their file checks and their
   * writes.
   */
  private readCalls(): void {
    beginTurn();
    this.link.ring.read(this.onCall);
    endTurn();
  }

  private readonly onCall = (call: Ring): void => {
    if (this.state === 'dead') return;
    const job = call.kind <= Call.RELAY ? this.finish(call.id) : this.jobs.get(call.id);
    try {
      this.act(call, job);
    } catch (error) {
      if (job === undefined) return fault(error);
      job.fail(500, `${placeOf(this.setup.scripts[job.handler])}: ${messageOf(error)}`);
      if (call.kind === Call.HEAD) job.cancel();
    }
  };

  private act(call: Ring, job: Job | undefined): void {
    const { id, number } = call;
    switch (call.kind) {
      case Call.RESPONSE:
        return job?.respond(readHead(call, 1), call.buffer());
      case Call.END_BODY:
        return job?.end();
      case Call.FAIL:
        return job?.fail(500, fromOctets(call.text()));
      case Call.RELAY:
        return this.relay(call, job);
      case Call.HEAD:
        return job?.beginStream(readHead(call, 1), Number(call.text() || -1));
      case Call.CHUNK:
        return job?.write(call.buffer());
      case Call.HINT:
        return job && inform(job.exchange, 103, readHead(call, 0).fields);
      case Call.DRAIN:
        return job?.drain();
      case Call.WATCH:
        return (
          job &&
          whenAbandoned(
            job.exchange,
            () => this.jobs.get(id) === job,
            () => this.link.send(Event.ABANDONED, id, 0),
          )
        );
      case Call.START_PIECE:
      case Call.START:
        return this.operations.take(call, job);
      case Call.TASK_FAILED:
        return this.report(id, fromOctets(call.text()));
      case Call.UPLOAD:
        return this.outbound.upload(number, id, call.buffer());
      case Call.FETCH:
        return this.outbound.fetch(call);
      case Call.NEXT:
      case Call.REPROCESS:
        return this.outbound.serve(call, job?.exchange, call.kind === Call.NEXT);
      case Call.MORE:
        return this.outbound.more(number, id);
      case Call.RELEASE:
        return this.outbound.release(number);
      case Call.LOADING:
        return void (this.loading = this.setup.scripts[number]);
      case Call.LOAD_FAILED:
        return this.failLoad(fromOctets(call.text()), number);
      case Call.LOG:
        return this.output.write(call.text());
      case Call.READY:
        this.state = 'serving';
        return this.settleLoad(null);
    }
  }

  private finish(id: number): Job | undefined {
    const job = this.jobs.get(id);
    this.jobs.delete(id);
    return job;
  }

  private relay(call: Ring, job: Job | undefined): void {
    const body = this.outbound.takeBody(Number(call.text()));
    try {
      const head = readHead(call, 0);
      (job as Job).respondWith(head, body, head.length);
    } catch (error) {
      body.cancel();
      throw error;
    }
  }

  private failLoad(message: string, line: number = this.loading?.at.line ?? 0): void {
    if (this.state !== 'loading') return;
    const at = this.loading?.at;
    this.settleLoad(
      at === undefined
        ? new Error(`cannot start Ruby: ${message}`)
        : new ConfigError([
            {
              severity: 'error',
              code: 'ruby-error',
              message: `the Ruby handler cannot be loaded: ${message}`,
              ...at,
              line: at.line && line,
            },
          ]),
    );
    void this.close();
  }
}

/** Reads names and values, and leaves `spare` strings. */
function readHead(call: Ring, spare: number): RackHead {
  const head = createHead(call.number);
  while (call.count > spare) addHeader(head, call.text(), call.text());
  return head;
}

function placeOf({ at }: Script): string {
  return at.line === 0 ? at.file : `${at.file}:${at.line}`;
}
