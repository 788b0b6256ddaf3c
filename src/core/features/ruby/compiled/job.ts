// One request, one task, or the loading of a handler, as compiled code runs for it in stretches between waits.
import type { Exchange } from '../../../http/exchange.js';
import { fault } from '../../../system/turn.js';
import { startBudget } from '../objects/budget.js';
import type { Value } from '../objects/values.js';
import { Wait } from '../objects/wait.js';
import type { Engine } from './engine.js';

let running: Job | null = null;
const postponed: (() => void)[] = [];

/** The job whose Ruby is running. */
export function currentJob(): Job {
  return running as Job;
}

export class Job {
  /** It has an id only if it makes requests of its own. */
  id = 0;
  /** The handler has returned, and its body has been sent. */
  isFinished = false;
  /** What `acl` gave while this job loaded a handler. */
  acl: Value = null;
  /** The job itself, unless it is a task. Then it is the request, or the loading, that began the task. */
  request: Job = this;
  /** The job in whose stretch a task is running its own first one. */
  outer: Job | null = null;
  /** The bodies whose `each` it has begun. Those that it has left early are given up when it ends. */
  bodies: { closeIfLeft(): void }[] | null = null;

  /** `exchange` is null while a handler loads. `timeout` is for each stretch, in milliseconds. */
  constructor(
    readonly engine: Engine,
    readonly exchange: Exchange | null,
    readonly hasTrustedProxies: boolean,
    private readonly timeout: number,
  ) {}

  /** Begins a stretch. No other job is running, since Ruby reaches the rest of the server only through `postpone`. */
  enter(): void {
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    running = this;
    startBudget(this.timeout);
  }

  leave(): void {
    running = null;
    if (postponed.length === 0) return;
    for (const task of postponed.splice(0)) {
      try {
        task();
      } catch (error) {
        fault(error);
      }
    }
  }

  finish(): void {
    this.isFinished = true;
    this.engine.dismiss(this);
    if (this.bodies !== null) this.engine.schedule(() => this.closeBodies());
  }

  /** Makes the job of a task. */
  branch(): Job {
    const task = new Job(this.engine, this.exchange, this.hasTrustedProxies, this.timeout);
    task.request = this.request;
    return task;
  }

  /** Runs a task's first stretch, within that of the running job. */
  runInside(run: () => void): void {
    this.outer = running;
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    running = this;
    try {
      run();
    } finally {
      running = this.outer;
      this.outer = null;
    }
  }

  /**
   * Runs `task` as soon as this stretch ends. Whatever acts on the rest of the server goes through here, so that it
   * never runs on a stack that Ruby has nearly filled, and never starts a handler inside another.
   */
  postpone(task: () => void): void {
    postponed.push(task);
  }

  /**
   * Gives a Wait that `start` ends by calling `resume`, at any time. The job goes on in a later turn of the event loop,
   * so that a handler which waits in a loop lets others run.
   */
  wait(start: (resume: (value: Value) => void) => void): Wait {
    const wait = new Wait();
    start((value) =>
      this.engine.schedule(() => {
        this.enter();
        try {
          wait.resolve(value);
        } finally {
          this.leave();
        }
      }),
    );
    return wait;
  }

  private closeBodies(): void {
    this.enter();
    for (const body of this.bodies?.splice(0) ?? []) body.closeIfLeft();
    this.leave();
  }
}
