// Calls a compiled handler as Rack does, and sends what it returns. h2o/rack.rb does the same in the VM.
import type { Location } from '../../../config/tree.js';
import type { Exchange } from '../../../http/exchange.js';
import { stackOf } from '../../../system/errors.js';
import { fromOctets, writeOctets } from '../../../system/octets.js';
import { asRubyError, describeException } from '../kernel/exception.js';
import { respondsTo } from '../kernel/object.js';
import { TimedOut } from '../objects/budget.js';
import { LOCAL_JUMP_ERROR, RException, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RHash } from '../objects/hash.js';
import { inspect, realClassOf, send, textOf } from '../objects/send.js';
import { RArray, RString, type Value, reserveBytes } from '../objects/values.js';
import { type Result, type Steps, Wait, drive } from '../objects/wait.js';
import { PASS, type RackHead, applyHead, createHead, respondWhole } from '../rack-response.js';
import { Size } from '../vm/protocol.js';
import type { Engine } from './engine.js';
import { Env } from './env.js';
import { BadHeader, headOf, listHash, listHeaders } from './headers.js';
import { Job } from './job.js';
import { Jump } from './operations.js';
import { ResponseBody } from './response-body.js';
import { CANCELLED, StreamedReply } from './streamed-reply.js';

export interface Application {
  /** The handler's value, which responds to `call`. */
  value: Value;
  engine: Engine;
  at: Location;
  hasTrustedProxies: boolean;
  timeout: number;
  dropsEnv: boolean;
}

const PLAIN_PASS = createHead(PASS);

/** False passes the request on. The usual response, a hash and a short array, is sent within this call. */
export function serve(application: Application, exchange: Exchange): boolean {
  const { engine } = application;
  const job = new Job(engine, exchange, application.hasTrustedProxies, application.timeout);
  const env = new Env(job);
  let head: RackHead | null = null;
  let body: string | null = null;
  let rest: Steps | null = null;
  job.enter();
  try {
    const response = send(application.value, 'call', [env]);
    const parts = response instanceof RArray ? response.items : null;
    if (parts !== null && parts[1] instanceof RHash && (parts[2] instanceof RArray || parts[2] === null)) {
      const status = statusOf(parts[0]);
      const headers = listHash(parts[1]);
      body = wholeBody(status, parts[2]) as string;
      if (status === PASS && headers.length === 0) head = PLAIN_PASS;
      else if (body.length <= Size.WINDOW) head = headOf(status, headers, 4 + body.length);
      else rest = sendLater(application, job, (reply) => reply.sendLarge(status, headers, body as string));
    } else {
      rest = sendLater(application, job, (reply) => sendAny(reply, response));
    }
  } catch (thrown) {
    rest = sendLater(application, job, () => {
      throw thrown;
    });
  }
  if (rest !== null) drive(rest);
  if (!application.dropsEnv || rest !== null) env.complete();
  job.leave();
  if (head === null) return true;
  job.finish();
  if (head.status === PASS) applyHead(exchange, head);
  else respondWhole(exchange, head, bytesOf(body as string));
  return head.status !== PASS;
}

/** Runs the steps that send any other outcome, and answers for them if they fail. */
function* sendLater({ at, timeout }: Application, job: Job, steps: (reply: StreamedReply) => Steps): Steps {
  const reply = new StreamedReply(job);
  const place = at.line === 0 ? at.file : `${at.file}:${at.line}`;
  try {
    yield* steps(reply);
  } catch (thrown) {
    const tooSlow = `${place}: a handler ran for more than mruby.timeout (${timeout / 1000} s)`;
    if (thrown instanceof RException && thrown.rubyClass === CANCELLED) job.postpone(() => reply.end());
    else if (thrown instanceof TimedOut) job.postpone(() => reply.fail(503, tooSlow));
    else {
      const message = thrown instanceof BadHeader ? `${place}: ${thrown.message}` : describeFailure(thrown);
      job.postpone(() => reply.fail(500, message));
    }
  }
  job.postpone(() => job.finish());
  return null;
}

function* sendAny(reply: StreamedReply, result: Result): Steps {
  const response = result instanceof Wait ? yield result : result;
  if (!(response instanceof RArray))
    raise(TYPE_ERROR, `expected [status, headers, body], but the handler returned ${realClassOf(response).name}`);
  const [given = null, headerList = null, body = null] = response.items;
  const status = statusOf(given);
  const headers = yield* listHeaders(headerList);
  if (body instanceof ResponseBody && status !== PASS && body.relay(reply, status, headers)) return null;
  if (body instanceof ResponseBody) body.allowRest();
  const whole = wholeBody(status, body);
  if (whole !== null && whole.length > Size.WINDOW) return yield* reply.sendLarge(status, headers, whole);
  if (whole === null) return yield* reply.sendEach(status, headers, body);
  if (respondsTo(body, 'close')) yield send(body, 'close', []);
  reply.sendWhole(status, headers, whole);
  return null;
}

function bytesOf(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(text.length);
  writeOctets(bytes, 0, text);
  return bytes;
}

function statusOf(given: Value): number {
  const status = given instanceof RString ? (send(given, 'to_i', []) as Value) : (given ?? null);
  if (typeof status === 'number' && status >= 200 && status <= 999) return status;
  raise(TYPE_ERROR, `${inspect(status)} is not the status of a final response`);
}

/** Null if the body must be streamed. */
function wholeBody(status: number, body: Value): string | null {
  if (status === PASS || body === null) return '';
  if (!(body instanceof RArray)) return null;
  let whole = '';
  for (const chunk of body.items) whole += textOf(chunk);
  reserveBytes(whole.length);
  return whole;
}

/** One line for the error log. Call it while the job runs, since a handler's exception may have its own `message`. */
export function describeFailure(thrown: unknown): string {
  const error = thrown instanceof Jump ? new RException(LOCAL_JUMP_ERROR, 'unexpected return') : asRubyError(thrown);
  return error instanceof RException ? fromOctets(describeException(error)) : stackOf(error);
}
