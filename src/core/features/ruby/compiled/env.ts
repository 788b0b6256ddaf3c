// Rack's `env`. Most handlers read two or three keys, so each value is made when it is first asked for.
import type { Exchange } from '../../../http/exchange.js';
import { spellTarget } from '../../../http/path-spelling.js';
import { inform } from '../../../pipeline/respond.js';
import { serverNameOf } from '../../../pipeline/server-name.js';
import { type Entry, RHash, frozenString } from '../objects/hash.js';
import { wrongArgumentCount } from '../objects/methods.js';
import { RProc } from '../objects/proc.js';
import { RString, type Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { pathInfo } from '../rack-request.js';
import {
  hasInput,
  headerValue,
  mountOf,
  remainingDelegations,
  remainingReprocesses,
  roundTripTime,
  variableOf,
} from '../request-facts.js';
import { headOf, listHeaders } from './headers.js';
import { InputStream } from './input.js';
import { type Job, currentJob } from './job.js';
import { STANDARD_ERROR_STREAM } from './output.js';

/** A JavaScript string here is the text of a String. Undefined means that the request has no such key. */
type Fact = (exchange: Exchange, job: Job) => Value | undefined;

const EARLY_HINTS = new RProc((args) => drive(sendHints(args)), 1, true);
const ROUND_TRIP = new RProc(measureRoundTrip, 0, true);

/** In the order that h2o/rack.rb gives them. */
const FACTS = new Map<string, Fact>([
  ['REQUEST_METHOD', ({ request }) => request.method],
  ['SCRIPT_NAME', mountOf],
  ['PATH_INFO', (exchange) => pathInfo(exchange, mountOf(exchange))],
  ['QUERY_STRING', ({ request }) => request.query.slice(1)],
  ['SERVER_NAME', (exchange) => serverNameOf(exchange)],
  ['SERVER_PROTOCOL', ({ received }) => received.protocol],
  ['SERVER_ADDR', (exchange) => addressPart(exchange, exchange.connection.local().address)],
  ['SERVER_PORT', (exchange) => addressPart(exchange, exchange.connection.local().port)],
  ['HTTP_HOST', ({ request }) => request.authority],
  ['REMOTE_ADDR', (exchange) => addressPart(exchange, exchange.clientAddress())],
  ['REMOTE_PORT', (exchange) => addressPart(exchange, exchange.connection.remote().port)],
  ['rack.url_scheme', ({ request }) => request.scheme],
  ['REQUEST_URI', ({ request }) => spellTarget(request.target)],
  ['rack.multithread', () => false],
  ['rack.multiprocess', () => true],
  ['rack.run_once', () => false],
  ['rack.hijack?', () => false],
  ['rack.errors', () => STANDARD_ERROR_STREAM],
  ['rack.early_hints', () => EARLY_HINTS],
  ['SERVER_SOFTWARE', (_exchange, { engine }) => engine.runtime.plan.engine.serverName],
  ['h2o.remaining_delegations', remainingDelegations],
  ['h2o.remaining_reprocesses', remainingReprocesses],
  ['h2o.get_rtt', () => ROUND_TRIP],
  ['CONTENT_LENGTH', (exchange) => (hasInput(exchange) ? `${exchange.request.bodyLength}` : undefined)],
  ['rack.input', (exchange, job) => (hasInput(exchange) ? new InputStream(exchange, job) : undefined)],
]);

export class Env extends RHash {
  /** Null once every entry has been made. */
  private job: Job | null;

  constructor(job: Job) {
    super();
    this.job = job;
  }

  override get size(): number {
    this.complete();
    return super.size;
  }

  override get(key: Value): Value | undefined {
    return key instanceof RString ? this.getByText(key.text) : super.get(key);
  }

  override getByText(text: string): Value | undefined {
    const known = super.getByText(text);
    if (known !== undefined || this.job === null) return known;
    const value = readEnv(this.job, text);
    if (value !== undefined) this.set(frozenString(text), value);
    return value;
  }

  override delete(key: Value): Value | undefined {
    this.complete();
    return super.delete(key);
  }

  override clear(): void {
    this.job = null;
    super.clear();
  }

  override entries(): IterableIterator<Entry> {
    this.complete();
    return super.entries();
  }

  override snapshot(): readonly Entry[] {
    this.complete();
    return super.snapshot();
  }

  /** Makes every entry, and lets go of the request, which later handlers may change. */
  complete(): void {
    const { job, iterating } = this;
    if (job === null) return;
    const { env, headers } = (job.exchange as Exchange).request;
    const touched = super.snapshot();
    this.clear();
    // A loop over the hash may be what asks for the entries.
    this.iterating = 0;
    for (const name of [...FACTS.keys(), ...(env?.keys() ?? []), ...headers.names().map(variableOf)]) {
      const value = super.getByText(name) === undefined ? readEnv(job, name) : undefined;
      if (value !== undefined) this.set(frozenString(name), value);
    }
    for (const { key, value } of touched) this.set(key, value);
    this.iterating = iterating;
  }
}

/** A header comes before a variable of the same name, and a variable before what the request itself says. */
function readEnv(job: Job, name: string): Value | undefined {
  const exchange = job.exchange as Exchange;
  const { headers, env } = exchange.request;
  let value: Value | undefined =
    name.startsWith('HTTP_') || name === 'CONTENT_TYPE' ? headerValue(headers, name) : undefined;
  if (env !== null) value ??= env.get(name)?.replaceAll('\0', ' ');
  value ??= FACTS.get(name)?.(exchange, job);
  return typeof value === 'string' ? new RString(value) : value;
}

/** A Unix socket has no addresses and no ports. */
function addressPart(exchange: Exchange, part: string | number): string | undefined {
  return part || exchange.connection.remote().address !== '' ? `${part || ''}` : undefined;
}

function measureRoundTrip(args: Value[]): number {
  if (args.length !== 0) wrongArgumentCount(args.length, 0, 0);
  const { exchange } = currentJob();
  return exchange === null ? -1 : roundTripTime(exchange);
}

function* sendHints(args: Value[]): Steps {
  if (args.length !== 1) wrongArgumentCount(args.length, 1, 1);
  const { fields } = headOf(0, yield* listHeaders(args[0]), 0);
  const job = currentJob();
  job.postpone(() => job.exchange && inform(job.exchange, 103, fields));
  return null;
}
