// The answer of a compiled handler that has waited, failed, or given a body which is sent at the client's pace.
import type { Exchange } from '../../../http/exchange.js';
import { respondsTo } from '../kernel/object.js';
import { TimedOut, charge } from '../objects/budget.js';
import { newClass } from '../objects/classes.js';
import { IO_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RProc } from '../objects/proc.js';
import { realClassOf, send, textOf } from '../objects/send.js';
import type { Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { Reply } from '../reply.js';
import { Size } from '../vm/protocol.js';
import { headOf } from './headers.js';
import type { Job } from './job.js';

/** Raised in a streamed body's `each` when the client has left. */
export const CANCELLED = newClass('H2O::Rack::Cancelled', IO_ERROR);

export class StreamedReply extends Reply {
  /** The bytes that have been written since the handler last waited for the client. */
  private ahead = 0;
  private isCancelled = false;
  private wake: ((value: Value) => void) | null = null;

  constructor(readonly job: Job) {
    super(job.exchange as Exchange);
  }

  sendWhole(status: number, headers: string[], body: string): void {
    const head = headOf(status, headers, 4 + body.length);
    this.job.postpone(() => this.respond(head, Buffer.from(body, 'latin1')));
  }

  *sendLarge(status: number, headers: string[], body: string): Steps {
    this.begin(status, headers, body.length);
    yield* this.sendChunk(body);
    this.job.postpone(() => this.end());
    return null;
  }

  *sendEach(status: number, headers: string[], body: Value): Steps {
    if (!respondsTo(body, 'each'))
      raise(TYPE_ERROR, `a body must respond to each, and ${realClassOf(body).name} does not`);
    let isTimedOut = false;
    try {
      this.begin(status, headers, -1);
      yield send(body, 'each', [], new RProc(([chunk]) => drive(this.sendChunk(textOf(chunk ?? null))), 1, false));
    } catch (thrown) {
      isTimedOut = thrown instanceof TimedOut;
      throw thrown;
    } finally {
      if (!isTimedOut && respondsTo(body, 'close')) yield send(body, 'close', []);
    }
    this.job.postpone(() => this.end());
    return null;
  }

  protected onDrained(): void {
    this.wake?.(null);
  }

  protected onCancelled(): void {
    this.isCancelled = true;
  }

  private begin(status: number, headers: string[], length: number): void {
    const head = headOf(status, headers, 4);
    this.job.postpone(() => this.beginStream(head, length));
  }

  private *sendChunk(text: string): Steps {
    charge(1);
    // Each chunk counts for a little more than its size, so that other requests get their turn between small ones.
    yield* this.pace(256);
    for (let start = 0; start < text.length; start += Size.PIECE) {
      const piece = Buffer.from(text.slice(start, start + Size.PIECE), 'latin1');
      this.job.postpone(() => this.write(piece));
      yield* this.pace(piece.length);
    }
    return null;
  }

  /** Waits for the client once a window's worth has been written. */
  private *pace(bytes: number): Steps {
    if ((this.ahead += bytes) >= Size.WINDOW) {
      this.ahead = 0;
      yield this.job.wait((resume) => {
        this.wake = resume;
        this.job.postpone(() => this.drain());
      });
    }
    return this.isCancelled ? raise(CANCELLED, 'the client has left') : null;
  }
}
