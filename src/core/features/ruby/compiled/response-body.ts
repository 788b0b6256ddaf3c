// The body of the response to a handler's own request. It is used once: by `each`, by `join`, or as the handler's body.
import { RObject, newClass } from '../objects/classes.js';
import { IO_ERROR, raise } from '../objects/exceptions.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import { RString } from '../objects/values.js';
import { type Result, type Steps, drive } from '../objects/wait.js';
import { Size } from '../vm/protocol.js';
import { headOf } from './headers.js';
import type { HttpRequest } from './http-request.js';
import { currentJob } from './job.js';
import type { StreamedReply } from './streamed-reply.js';

const HTTP_INPUT_STREAM = newClass('H2O::HttpInputStream');

export class ResponseBody extends RObject {
  /** The pieces that have come and have not been read. */
  readonly chunks: string[] = [];
  joined: RString | null = null;
  private isClaimed = false;
  /** An `each` has begun, and has not reached the end. */
  private isLeft = false;
  private isEnded = false;
  private error: string | null = null;

  constructor(private readonly request: HttpRequest) {
    super(HTTP_INPUT_STREAM);
  }

  finish(error: string | null): void {
    this.isEnded = true;
    this.error = error;
  }

  *each(take: (chunk: string) => Result): Steps {
    if (this.isClaimed) raise(IO_ERROR, 'the body of this response has already been used');
    this.isClaimed = true;
    this.isLeft = true;
    const bodies = (currentJob().bodies ??= []);
    bodies.push(this);
    const { engine, outbound, id } = this.request;
    while (!this.isEnded || this.chunks.length > 0) {
      const chunk = this.chunks.shift();
      if (chunk === undefined) {
        yield this.request.wait();
        continue;
      }
      const job = currentJob();
      if (!this.isEnded) job.postpone(outbound.more.bind(outbound, id, engine.enlist(job)));
      yield take(chunk);
    }
    bodies.splice(bodies.lastIndexOf(this), 1);
    this.close();
    return this.error === null ? this : raise(IO_ERROR, `the response was cut short: ${this.error}`);
  }

  /** Gives up the rest. */
  close(): null {
    this.isClaimed = true;
    this.isLeft = false;
    this.request.finish('it was closed');
    return null;
  }

  closeIfLeft(): void {
    if (this.isLeft) this.close();
  }

  /** Lets a handler return a body whose `each` it has left early. */
  allowRest(): void {
    if (this.isLeft) this.isClaimed = this.isLeft = false;
  }

  /** Sends a response with this body, which then need not pass through Ruby. False if it must. */
  relay(reply: StreamedReply, status: number, headers: string[]): boolean {
    if (this.isClaimed || this.error !== null) return false;
    if (this.isEnded) {
      const whole = this.chunks.join('');
      if (whole.length > Size.WINDOW) return false;
      reply.sendWhole(status, headers, whole);
    } else {
      const { engine, outbound, id } = this.request;
      const head = headOf(status, headers, 0);
      engine.requests.delete(id);
      reply.job.postpone(() => reply.respondWith(head, outbound.takeBody(id), head.length));
    }
    return (this.isClaimed = true);
  }
}

export const responseBodyMethods = methodsOf<ResponseBody>(HTTP_INPUT_STREAM, {
  each: iterator(0, (self, _args, block) => self.each((chunk) => block.call([new RString(chunk)])), { waits: true }),
  join: method(0, (self) => self.joined ?? drive(join(self)), { waits: true }),
  close: method(0, (self) => self.close()),
  inspect: method(0, () => new RString('#<H2O::HttpInputStream>')),
});

function* join(body: ResponseBody): Steps {
  const whole = new RString('');
  yield* body.each((chunk) => whole.replace(whole.text + chunk));
  return (body.joined = whole);
}
