// The response to one request that Ruby has made. It is pushed to the handler, up to a window ahead of its reader.
import { ClientError, isConnectFailure } from '../../client/client-error.js';
import { type BodySink, BodyStream } from '../../http/body-stream.js';
import { Fields } from '../../http/fields.js';
import type { Spool } from '../../http/spool.js';
import { messageOf } from '../../system/errors.js';
import type { Answer, Asker, Subrequest } from './subrequest.js';
import { Size } from './vm/protocol.js';

export interface FetchOwner {
  /** Delivers part of a response: the status with names and values, a piece of the body, or the end with its cause. */
  onFetched(part: 'head' | 'data' | 'end', job: number, id: number, texts: string[], piece?: string): void;
  isRunning(job: number): boolean;
  report(job: number, message: string): void;
}

/** How long, in milliseconds, a body that has filled its window is kept once no running request has read from it. */
const ORPHAN_TIMEOUT = 2000;

export class Fetch implements Asker, BodySink {
  upload: Spool | null = null;
  problem: Error | null = null;
  stop: (() => void) | null = null;
  subrequest: Subrequest | null = null;
  private body: BodyStream | null = null;
  /** Pieces that Ruby has been sent and has not read. */
  private unread: Buffer[] = [];
  private ahead = 0;
  private ended = false;
  private cancelled = false;
  private diverted: BodyStream | null = null;
  private watch: NodeJS.Timeout | undefined;

  /** `job` made the request, or was the last to read from it. */
  constructor(
    private readonly id: number,
    private job: number,
    private readonly owner: FetchOwner,
  ) {}

  begin({ status, fields, contentLength, body }: Answer): void {
    if (this.cancelled) return body instanceof BodyStream ? body.cancel() : undefined;
    const texts = [String(status)];
    fields.forEach((name, value) => name !== 'content-length' && texts.push(name, value));
    if (contentLength !== -1) texts.push('content-length', String(contentLength));
    this.owner.onFetched('head', this.job, this.id, texts);
    if (body instanceof BodyStream) return (this.body = body).read(this);
    if (body !== null) this.write(body);
    this.end();
  }

  /** As in H2O, the handler gets a 500. The cause goes to the log, since this body may reach a client. */
  fail(error: unknown): void {
    if (this.cancelled || this.ended) return;
    if (this.body !== null) return this.cutOff(messageOf(error));
    this.problem = null;
    this.owner.report(this.job, `a handler's own request failed: ${messageOf(error)}`);
    const text = !(error instanceof ClientError)
      ? 'request failure'
      : isConnectFailure(error)
        ? 'connection failure'
        : error.code === 'timeout'
          ? 'I/O timeout'
          : 'I/O error';
    const fields = new Fields();
    fields.addChecked('content-type', 'text/plain; charset=utf-8');
    this.begin({ status: 500, fields, contentLength: -1, body: Buffer.from(text) });
  }

  write(chunk: Buffer): boolean {
    if (this.diverted !== null) return this.diverted.write(chunk);
    for (let start = 0; start < chunk.length; start += Size.PIECE) {
      const piece = chunk.subarray(start, start + Size.PIECE);
      this.unread.push(piece);
      this.ahead += weightOf(piece);
      this.owner.onFetched('data', this.job, this.id, [], piece.toString('latin1'));
    }
    if (this.ahead < Size.WINDOW) return true;
    this.watch ??= setInterval(
      () => this.owner.isRunning(this.job) || this.cutOff('nothing read it before its handler ended'),
      ORPHAN_TIMEOUT,
    );
    return false;
  }

  end(): void {
    this.ended = true;
    this.tidy();
    if (this.diverted === null)
      this.owner.onFetched('end', this.job, this.id, this.problem === null ? [] : [this.problem.message]);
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

  private cutOff(reason: string): void {
    this.body?.cancel();
    this.abort(new Error(reason));
  }

  private tidy(): void {
    clearInterval(this.watch);
    this.subrequest?.close();
    this.upload?.close();
  }
}

/**
 * What a piece counts for in the window. A small piece counts as more than its size, which limits how many can wait.
 */
function weightOf(piece: Buffer): number {
  return piece.length + 256;
}
