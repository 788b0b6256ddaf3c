// `http_request`, `H2O.next` and `H2O.reprocess`. Each returns at once, and `join` waits for the head of the response.
import { respondsTo } from '../kernel/object.js';
import { charge } from '../objects/budget.js';
import { KERNEL, RObject, newClass, newModule } from '../objects/classes.js';
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RHash, frozenString } from '../objects/hash.js';
import { type Method, method, methodsOf } from '../objects/methods.js';
import { RProc } from '../objects/proc.js';
import { inspect, realClassOf, send, textOf } from '../objects/send.js';
import { RArray, RString, type Value, isTruthy } from '../objects/values.js';
import { type Result, type Steps, type Wait, drive } from '../objects/wait.js';
import type { Outbound, OutboundCall } from '../outbound.js';
import { Size } from '../vm/protocol.js';
import type { Engine } from './engine.js';
import { checkSize, listHash, listHeaders } from './headers.js';
import { currentJob } from './job.js';
import { ResponseBody, responseBodyMethods } from './response-body.js';

export const H2O = newModule('H2O');
const HTTP_REQUEST = newClass('H2O::HttpRequest');
const APP = newClass('H2O::App');
const NEXT = new RObject(APP);
const REPROCESS = new RObject(APP);

const URL_START = /^https?:\/\/(\[[0-9a-f:.]+\]|[\w.~-]+|\[unix:[^\]\0]+\])(:\d{1,5})?([/?#]|$)/i;
const OPTIONS = ['method', 'headers', 'header', 'body'];
/** What starting a request costs, in units of work. */
const REQUEST_COST = 1000;

export class HttpRequest extends RObject {
  readonly engine: Engine = currentJob().engine;
  readonly outbound = this.engine.outbound as Outbound;
  readonly id = this.engine.nextId();
  readonly body = new ResponseBody(this);
  response: RArray | null = null;
  private readonly waiting: ((value: Value) => void)[] = [];

  constructor() {
    super(HTTP_REQUEST);
  }

  /** Waits until more of the response has come. */
  wait(): Wait {
    return currentJob().wait((resume) => this.waiting.push(resume));
  }

  receive(part: 'head' | 'data' | 'end', texts: string[], piece: string): void {
    if (part === 'end') return this.finish(texts[0] ?? null);
    if (part === 'data') this.body.chunks.push(piece);
    else this.response = new RArray([Number(texts[0]), collectHeaders(texts), this.body]);
    this.wake();
  }

  /** `error` is null if the body is whole. */
  finish(error: string | null): void {
    if (!this.engine.requests.delete(this.id)) return;
    this.body.finish(error);
    this.engine.schedule(() => this.outbound.release(this.id));
    this.wake();
  }

  private wake(): void {
    for (const resume of this.waiting.splice(0)) resume(null);
  }
}

function waiting<Self>(arity: number | [number, number], steps: (self: Self, args: Value[]) => Steps): Method<Self> {
  return method<Self>(arity, (self, args) => drive(steps(self, args)), { waits: true });
}

export const requestTables = [
  responseBodyMethods,
  methodsOf<Value>(KERNEL, { http_request: { ...waiting([1, 2], (_self, args) => toUrl(args)), isPrivate: true } }),
  methodsOf<HttpRequest>(HTTP_REQUEST, {
    join: waiting(0, join),
    inspect: method(0, () => new RString('#<H2O::HttpRequest>')),
  }),
  methodsOf<Value>(H2O.rubyClass, { next: method(0, () => NEXT), reprocess: method(0, () => REPROCESS) }),
  methodsOf<RObject>(APP, {
    request: waiting(1, (self, [env]) => toServer(self, env)),
    call: waiting(1, function* (self, [env]) {
      return yield* join(yield* toServer(self, env));
    }),
  }),
];

function* join(request: HttpRequest): Steps {
  while (request.response === null) yield request.wait();
  return request.response;
}

function* toUrl([given, options = new RHash()]: Value[]): Steps {
  const url = textOf(given);
  if (!URL_START.test(url)) raise(ARGUMENT_ERROR, `invalid URL ${inspect(new RString(url))}`);
  const named = new Map<string, Value>();
  for (const key of (send(options, 'keys', []) as RArray).items) {
    const name = textOf(key);
    if (!OPTIONS.includes(name)) raise(ARGUMENT_ERROR, `unknown option ${name}; expected method, headers or body`);
    named.set(name, send(options, '[]', [key]) as Value);
  }
  const verb = textOf([named.get('method'), 'GET'].find(isTruthy) as Value);
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(verb)) raise(ARGUMENT_ERROR, `invalid method ${inspect(new RString(verb))}`);
  const headers = yield* listHeaders([named.get('headers'), named.get('header')].find(isTruthy) ?? new RHash());
  return yield* start([url, verb, ...headers], named.get('body') ?? null, (outbound, call) => outbound.fetch(call));
}

function* toServer(app: RObject, env: Value): Steps<HttpRequest> {
  const input = send(env, '[]', [new RString('rack.input')]) as Value;
  const rewind = (): Result => (respondsTo(input, 'rewind') ? send(input, 'rewind', []) : null);
  const { request: asker } = currentJob();
  const parent = asker.isFinished ? undefined : (asker.exchange ?? undefined);
  yield rewind();
  const isText = new RProc((args) => pairOf(args)[1] instanceof RString, 2, false);
  const texts = listHash(send(env, 'select', [], isText) as RHash);
  const request = yield* start(texts, input, (outbound, call) => outbound.serve(call, parent, app === NEXT));
  yield rewind();
  return request;
}

function pairOf(args: Value[]): Value[] {
  return args.length === 1 && args[0] instanceof RArray ? args[0].items : args;
}

function* start(
  texts: string[],
  body: Value,
  begin: (outbound: Outbound, call: OutboundCall) => void,
): Steps<HttpRequest> {
  charge(REQUEST_COST);
  const job = currentJob();
  const request = new HttpRequest();
  const { engine, outbound, id } = request;
  const call = new TextList(engine.enlist(job), id, texts);
  try {
    if (body !== null) yield* upload(body, (text) => outbound.upload(id, call.id, Buffer.from(text, 'latin1')));
    checkSize(texts, 0);
  } catch (thrown) {
    job.postpone(() => outbound.release(id));
    throw thrown;
  }
  engine.requests.set(id, request);
  job.postpone(() => begin(outbound, call));
  return request;
}

/** The body is stored at once, since a large one must not wait in memory for the handler's stretch to end. */
function* upload(body: Value, store: (text: string) => void): Steps {
  function add(value: Value): null {
    const text = textOf(value);
    charge(1 + (text.length >> 4));
    store(text);
    return null;
  }
  store('');
  if (body instanceof RString) return add(body);
  if (respondsTo(body, 'read')) {
    for (;;) {
      const piece = yield send(body, 'read', [Size.PIECE]);
      if (!isTruthy(piece) || isTruthy(yield send(piece, 'empty?', []))) return null;
      add(piece);
    }
  }
  if (respondsTo(body, 'each'))
    return yield send(body, 'each', [], new RProc(([chunk]) => add(chunk ?? null), 1, false));
  raise(
    TYPE_ERROR,
    `a request body must be a string, or respond to read or each, and ${realClassOf(body).name} does not`,
  );
}

class TextList implements OutboundCall {
  private next = 0;

  constructor(
    readonly id: number,
    readonly number: number,
    private readonly texts: string[],
  ) {}

  get count(): number {
    return this.texts.length - this.next;
  }

  text(): string {
    return this.texts[this.next++];
  }
}

/** `texts` is the status, and then names and values. Repeated fields become the lines of one value. */
function collectHeaders(texts: string[]): RHash {
  const headers = new RHash();
  for (let i = 1; i < texts.length; i += 2) {
    const earlier = headers.getByText(texts[i]) as RString | undefined;
    headers.set(frozenString(texts[i]), new RString(earlier ? `${earlier.text}\n${texts[i + 1]}` : texts[i + 1]));
  }
  return headers;
}
