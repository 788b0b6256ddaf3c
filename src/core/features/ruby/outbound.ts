// The server's half of `http_request`, `H2O.next` and `H2O.reprocess`, for one VM or for the compiled handlers.
import type { Client } from '../../client/client.js';
import { sendRequest } from '../../client/send-request.js';
import type { BodyStream } from '../../http/body-stream.js';
import type { Exchange } from '../../http/exchange.js';
import { Fields } from '../../http/fields.js';
import { Spool, type SpoolOptions } from '../../http/spool.js';
import { messageOf } from '../../system/errors.js';
import { Fetch, type FetchOwner } from './fetch.js';
import { Subrequest } from './subrequest.js';

/** A request that Ruby makes. Its strings are read one after another. */
export interface OutboundCall {
  /** The job that makes it. */
  readonly id: number;
  /** The id of the fetch. */
  readonly number: number;
  /** How many strings are left. */
  readonly count: number;
  text(): string;
}

const MAX_OPEN = 8192;
const MAX_UPLOAD_IN_MEMORY = 1024 * 1024;

export class Outbound {
  private readonly fetches = new Map<number, Fetch>();

  constructor(
    private readonly owner: FetchOwner,
    private readonly client: Client,
    private readonly storage: SpoolOptions,
  ) {}

  upload(id: number, job: number, piece: Buffer): void {
    const fetch = this.open(id, job);
    try {
      (fetch.upload ??= new Spool({
        ...this.storage,
        threshold: Math.min(this.storage.threshold, MAX_UPLOAD_IN_MEMORY),
      })).append(piece);
    } catch (error) {
      fetch.problem ??= new Error(`cannot store the body: ${messageOf(error)}`);
    }
  }

  /** The call's strings are the URL, the method, and names and values in the form of either Rack's env or HTTP. */
  fetch(call: OutboundCall): void {
    this.start(call, (fetch) => {
      const [url, method, headers] = [call.text(), call.text(), new Fields()];
      while (call.count > 0) {
        const name = call.text().toLowerCase().replaceAll('_', '-');
        for (const line of call.text().split('\n')) if (name !== 'host') headers.add(name, line);
      }
      const pending = sendRequest(this.client, { method, url, headers, body: fetch.upload });
      fetch.stop = (): void => pending.abort('its Ruby handler has given it up');
      pending.response.then(
        (response) => fetch.begin(response),
        (error: unknown) => fetch.fail(error),
      );
    });
  }

  /** The call's strings are the keys and values of an env. */
  serve(call: OutboundCall, parent: Exchange | undefined, isNext: boolean): void {
    this.start(call, (fetch) => {
      if (parent === undefined) throw new Error('there is no request to pass on while handlers load');
      const env = new Map<string, string>();
      while (call.count > 0) env.set(call.text(), call.text());
      fetch.subrequest = new Subrequest(parent, isNext, env, fetch.upload, fetch);
      fetch.subrequest.start();
    });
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

  private start(call: OutboundCall, send: (fetch: Fetch) => void): void {
    const fetch = this.open(call.number, call.id);
    try {
      if (fetch.problem !== null) throw fetch.problem;
      if (this.fetches.size > MAX_OPEN) throw new Error(`${MAX_OPEN} requests are already open`);
      send(fetch);
    } catch (error) {
      fetch.fail(error);
    }
  }

  private open(id: number, job: number): Fetch {
    let fetch = this.fetches.get(id);
    if (fetch === undefined) this.fetches.set(id, (fetch = new Fetch(id, job, this.owner)));
    return fetch;
  }
}
