// The server's half of `http_request`, for one VM.
import { ClientError, isConnectFailure } from '../../client/client-error.js';
import type { Client } from '../../client/client.js';
import { type IncomingResponse, sendRequest } from '../../client/send-request.js';
import { messageOf } from '../../errors.js';
import { type BodySink, BodyStream } from '../../http/body-stream.js';
import { Fields } from '../../http/fields.js';
import { Spool, type SpoolOptions } from '../../http/spool.js';
import type { Link } from './vm/link.js';
import { Event, Size } from './vm/protocol.js';
import type { Ring } from './vm/ring.js';

export interface OutboundOwner {
  readonly link: Link;
  isRunning(job: number): boolean;
  report(job: number, message: string): void;
}

const MAX_OPEN = 8192;
/** How long, in milliseconds, a body that has filled its window is kept once no running request has read from it. */
const ORPHAN_TIMEOUT = 2000;
const MAX_UPLOAD_IN_MEMORY = 1024 * 1024;

export class Outbound {
  private readonly fetches = new Map<number, Fetch>();

  constructor(private readonly owner: OutboundOwner, private readonly client: Client, private readonly storage: SpoolOptions) {}

  upload(id: number, job: number, piece: Buffer): void {
    const fetch = this.open(id, job);
    try {
      (fetch.upload ??= new Spool({ ...this.storage, threshold: Math.min(this.storage.threshold, MAX_UPLOAD_IN_MEMORY) })).append(piece);
    } catch (error) {
      fetch.problem ??= new Error(`cannot store the body: ${messageOf(error)}`);
    }
  }

  /** The call's strings are the URL, the method, and names and values in the form of either Rack's env or HTTP. */
  fetch(call: Ring): void {
    const fetch = this.open(call.number, call.id);
    try {
      if (fetch.problem !== null) throw fetch.problem;
      if (this.fetches.size > MAX_OPEN) throw new Error(`${MAX_OPEN} requests are already open`);
      const [url, method, headers] = [call.text(), call.text(), new Fields()];
      while (call.count > 0) {
        const name = call.text().toLowerCase().replaceAll('_', '-');
        for (const line of call.text().split('\n')) if (name !== 'host') headers.add(name, line);
      }
      const pending = sendRequest(this.client, { method, url, headers, body: fetch.upload });
      fetch.stop = (): void => pending.abort('its Ruby handler has given it up');
      pending.response.then((response) => fetch.begin(response), (error: unknown) => fetch.fail(error));
    } catch (error) {
      fetch.fail(error);
    }
  }

  more(id: number, job: number): void {
    this.fetches.get(id)?.acknowledge(job);
  }

  release(id: number): void {
    this.fetches.get(id)?.cancel();
    this.fetches.delete(id);
  }

  /** The whole of a body that Ruby has not read from, to be sent without passing through it. */
  takeBody(id: number): BodyStream {
    const fetch = this.fetches.get(id) as Fetch;
    this.fetches.delete(id);
    return fetch.divert();
  }

  close(): void {
    for (const id of this.fetches.keys()) this.release(id);
  }

  private open(id: number, job: number): Fetch {
    let fetch = this.fetches.get(id);
    if (fetch === undefined) this.fetches.set(id, (fetch = new Fetch(id, job, this.owner)));
    return fetch;
  }
}

class Fetch implements BodySink {
  upload: Spool | null = null;
  problem: Error | null = null;
  stop: (() => void) | null = null;
  private body: BodyStream | null = null;
  /** Pieces that Ruby has been sent and has not read. */
  private unread: Buffer[] = [];
  private ahead = 0;
  private ended = false;
  private cancelled = false;
  private diverted: BodyStream | null = null;
  private watch: NodeJS.Timeout | undefined;

  /** `job` made the request, or was the last to read from it. */
  constructor(private readonly id: number, private job: number, private readonly owner: OutboundOwner) {}

  begin({ status, fields, contentLength, body }: IncomingResponse): void {
    if (this.cancelled) return body instanceof BodyStream ? body.cancel() : undefined;
    const texts = [String(status)];
    fields.forEach((name, value) => name !== 'content-length' && texts.push(name, value));
    if (contentLength !== -1) texts.push('content-length', String(contentLength));
    this.owner.link.send(Event.FETCH_HEAD, this.job, this.id, texts);
    if (body instanceof BodyStream) return (this.body = body).read(this);
    if (body !== null) this.write(body);
    this.end();
  }

  /** As in H2O, the handler gets a 500. The cause goes to the log, since this body may reach a client. */
  fail(error: unknown): void {
    if (this.cancelled) return;
    this.owner.report(this.job, `http_request failed: ${messageOf(error)}`);
    const text = !(error instanceof ClientError) ? 'request failure' : isConnectFailure(error) ? 'connection failure' : error.code === 'timeout' ? 'I/O timeout' : 'I/O error';
    const fields = new Fields();
    fields.addChecked('content-type', 'text/plain; charset=utf-8');
    this.begin({ status: 500, fields, contentLength: -1, body: Buffer.from(text) } as IncomingResponse);
  }

  write(chunk: Buffer): boolean {
    if (this.diverted !== null) return this.diverted.write(chunk);
    for (let start = 0; start < chunk.length; start += Size.PIECE) {
      const piece = chunk.subarray(start, start + Size.PIECE);
      this.unread.push(piece);
      this.ahead += weightOf(piece);
      this.owner.link.send(Event.FETCH_DATA, this.job, this.id, [], piece.toString('latin1'));
    }
    if (this.ahead < Size.WINDOW) return true;
    this.watch ??= setInterval(() => this.owner.isRunning(this.job) || this.abandon(), ORPHAN_TIMEOUT);
    return false;
  }

  end(): void {
    this.ended = true;
    this.tidy();
    if (this.diverted === null) this.owner.link.send(Event.FETCH_END, this.job, this.id, this.problem === null ? [] : [this.problem.message]);
    else if (this.problem === null) this.diverted.end();
    else this.diverted.abort(this.problem);
  }

  abort(error: Error): void {
    this.problem = error;
    this.end();
  }

  acknowledge(job: number): void {
    this.job = job;
    this.ahead -= weightOf(this.unread.shift() as Buffer);
    if (this.ahead < Size.WINDOW / 2) this.body?.resume();
  }

  divert(): BodyStream {
    const stream = (this.diverted = new BodyStream({ resume: () => this.body?.resume(), cancel: () => this.cancel() }));
    clearInterval(this.watch);
    for (const piece of this.unread.splice(0)) stream.write(piece);
    if (this.ended) this.end();
    return stream;
  }

  cancel(): void {
    this.cancelled = true;
    if (this.body !== null) this.body.cancel();
    else if (!this.ended) this.stop?.();
    this.tidy();
  }

  private abandon(): void {
    this.body?.cancel();
    this.abort(new Error('nothing read it before its handler ended'));
  }

  private tidy(): void {
    clearInterval(this.watch);
    this.upload?.close();
  }
}

/** Small pieces count for more, which bounds their number. */
function weightOf(piece: Buffer): number {
  return piece.length + 256;
}
