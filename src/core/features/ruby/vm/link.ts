// The server's side of one VM's thread. Events go to it in one message for each turn, and its calls come back through
// the ring.
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../../system/errors.js';
import { type Deferred, defer } from '../../../system/turn.js';
import { type Batch, Cell, Event, type ThreadData, nextId } from './protocol.js';
import { Ring } from './ring.js';

export interface LinkOwner {
  /** There may be calls to read, and the VM may be idle. */
  onBell(): void;
  /** Events have been sent, so it is busy. */
  onPost(): void;
  /** Not called after `close`. */
  onExit(reason: string): void;
}

/** Ruby raises SystemStackError well within this. The thread's own objects die young. */
export const THREAD_LIMITS = { stackSizeMb: 64, maxYoungGenerationSizeMb: 2 };
const TRAP = 'it met a trap, most likely from blocks or data that are nested too deeply';

export class Link implements Deferred {
  readonly ring = new Ring();
  private readonly thread: Worker;
  private batch: Batch = [];
  private posted = 0;
  /** How many batches the VM had taken when it last ran out of events. */
  private taken = -1;
  private lastRequest = 0;
  private closed = false;

  constructor(
    entry: URL,
    data: Omit<ThreadData, 'shared'>,
    private readonly owner: LinkOwner,
  ) {
    let reason = 'Ruby has stopped';
    this.thread = new Worker(entry, {
      workerData: { ...data, shared: this.ring.shared },
      resourceLimits: THREAD_LIMITS,
      execArgv: [],
    });
    this.thread.on('message', (taken: number | null) => {
      this.taken = taken ?? this.taken;
      if (!this.closed) owner.onBell();
    });
    this.thread.on(
      'error',
      (error) => (reason = `Ruby has crashed: ${messageOf(error).replace(/^unreachable$/, TRAP)}`),
    );
    this.thread.on('exit', () => this.closed || owner.onExit(reason));
  }

  get idle(): boolean {
    return this.taken === this.posted && this.batch.length === 0;
  }

  /** True if the VM has been sent requests that it has not begun. */
  get behind(): boolean {
    return Atomics.load(this.ring.cells, Cell.CLAIMED) !== this.lastRequest;
  }

  /** Changes whenever the VM takes an event. */
  get progress(): number {
    return Atomics.load(this.ring.cells, Cell.PROGRESS);
  }

  get running(): number {
    return Atomics.load(this.ring.cells, Cell.RUNNING);
  }

  /** Gives the request's id. */
  request(handler: number, count: number, texts: string, payload: string): number {
    this.lastRequest = nextId(this.lastRequest);
    this.push(Event.REQUEST, this.lastRequest, handler, count, texts, payload);
    return this.lastRequest;
  }

  send(kind: number, id: number, number: number, texts: string[] = [], payload = ''): void {
    this.push(kind, id, number, texts.length, texts.map((text) => `${text.replaceAll('\0', ' ')}\0`).join(''), payload);
  }

  /** Takes back the requests that the VM has not begun, and gives their ids. It will now never begin them. */
  revoke(): number[] {
    const ids: number[] = [];
    for (let id = Atomics.exchange(this.ring.cells, Cell.CLAIMED, this.lastRequest); id !== this.lastRequest;)
      ids.push((id = nextId(id)));
    return ids;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.thread.terminate();
  }

  runDeferred(): void {
    this.thread.postMessage(this.batch);
    this.batch = [];
    this.posted = (this.posted + 1) | 0;
    Atomics.store(this.ring.cells, Cell.POSTED, this.posted);
    Atomics.notify(this.ring.cells, Cell.POSTED);
    this.owner.onPost();
  }

  private push(kind: number, id: number, number: number, count: number, texts: string, payload: string): void {
    if (this.closed) return;
    if (this.batch.length === 0) defer(this);
    this.batch.push(kind, id, number, count, texts, payload);
  }
}
