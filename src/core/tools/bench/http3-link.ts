// One HTTP/3 connection, made again whenever the server ends it. A request that the server says it did not run is sent
// again.
import type { Origin } from '../../client/origin.js';
import type { ListedHead } from '../../client/request-head.js';
import { Resolver } from '../../client/resolver.js';
import { DEFAULT_SETTINGS } from '../../client/settings.js';
import type { Fields } from '../../http/fields.js';
import { type ClientOwner, Http3Client } from '../../http3/client/connection.js';
import type { ClientStream, Failure, ResponseSink } from '../../http3/client/stream.js';
import { messageOf } from '../../system/errors.js';
import { type Deferred, defer } from '../../system/turn.js';
import { createQuicClientTls } from '../../tls/openssl/quic/client.js';
import type { QuicTls } from '../../tls/quic/handshake.js';
import type { Job, Link, Slot, SlotOwner } from './job.js';
import { QuicDial } from './quic-dial.js';

interface Http3Request {
  readonly pseudo: readonly string[];
  readonly fields: Fields;
  readonly body: Buffer | null;
}

/** What a job's connections have in common. */
interface Target {
  readonly origin: Origin;
  readonly request: Http3Request;
  readonly resolver: Resolver;
  readonly tls: QuicTls;
  readonly idleTimeout: number;
}

/** Bodies are dropped as they come, so a window can be too wide to hold the server back. */
const WINDOW = 16 * 1024 * 1024;

/** `patience` is the longest wait for a packet, in milliseconds. */
export function createHttp3Links(
  job: Job,
  origin: Origin,
  head: ListedHead,
  body: Buffer | null,
  patience: number,
): Link[] {
  const pseudo = [':method', job.method, ':scheme', 'https', ':authority', head.authority, ':path', head.target];
  const request = { pseudo, fields: head.fields.clone(), body };
  if (body !== null) request.fields.addChecked('content-length', String(body.length));
  const tls = createQuicClientTls({ host: origin.host, protocols: ['h3'], verify: !job.insecure });
  const target = { origin, request, resolver: new Resolver(origin.host, () => {}), tls, idleTimeout: patience };
  return Array.from({ length: job.connections }, () => new Http3Link(target));
}

class Http3Link implements Link, ClientOwner, Deferred {
  private waiting: Http3Slot[] = [];
  private client: Http3Client | null = null;
  /** Every open connection, including those that have had GOAWAY and are finishing their requests. */
  private readonly dials = new Map<Http3Client, QuicDial>();
  private dial: QuicDial | null = null;
  private connecting = false;
  private due = false;

  constructor(readonly target: Target) {}

  createSlot(owner: SlotOwner): Slot {
    return new Http3Slot(this, owner);
  }

  enqueue(slot: Http3Slot): void {
    this.waiting.push(slot);
    this.onChange();
  }

  dequeue(slot: Http3Slot): void {
    this.waiting = this.waiting.filter((other) => other !== slot);
  }

  close(): void {
    this.waiting = [];
    this.target.resolver.forget(this.connect);
    this.dial?.close();
    for (const client of this.dials.keys()) client.close();
  }

  onChange(): void {
    if (this.due || this.waiting.length === 0) return;
    this.due = true;
    defer(this);
  }

  onClosed(client: Http3Client, { cause, message }: Failure): void {
    this.dials.get(client)?.close();
    this.dials.delete(client);
    if (this.client !== client) return;
    this.client = null;
    this.failWaiting(cause, message);
  }

  runDeferred(): void {
    const { waiting } = this;
    this.due = false;
    if (this.client?.retired === true) this.client = null;
    if (this.client !== null) {
      let sent = 0;
      while (sent < waiting.length && waiting[sent].open(this.client)) sent++;
      if (sent > 0) this.waiting = waiting.slice(sent);
    } else if (!this.connecting && waiting.length > 0) {
      this.connecting = true;
      this.target.resolver.resolve(this.connect);
    }
  }

  /** An address that fails is tried last the next time. */
  private readonly connect = ([host]: (string | undefined)[], error: Error | null): void => {
    const { origin, tls, resolver, idleTimeout } = this.target;
    if (host === undefined) return this.onDialFailure('unreachable', error?.message ?? 'the name has no address');
    try {
      const options = { idleTimeout, streamWindow: WINDOW, connectionWindow: WINDOW };
      const dial: QuicDial = new QuicDial({ host, port: origin.port }, tls, options, {
        onConnected: (connection): void => {
          this.connecting = false;
          this.dial = null;
          this.dials.set((this.client = new Http3Client(connection, this)), dial);
          this.onChange();
        },
        onFailure: (cause, message): void => {
          resolver.shun(host);
          this.onDialFailure(cause, message);
        },
      });
      this.dial = dial;
    } catch (problem) {
      this.onDialFailure('unreachable', messageOf(problem));
    }
  };

  private onDialFailure(cause: string, message: string): void {
    this.connecting = false;
    this.dial = null;
    this.failWaiting(cause, message);
  }

  private failWaiting(cause: string, message: string): void {
    for (const slot of this.waiting.splice(0)) slot.owner.onFailure(cause, `${this.target.origin.name}: ${message}`);
  }
}

/** Responses are checked, and their bodies are counted and dropped. */
class Http3Slot implements Slot, ResponseSink {
  private stream: ClientStream | null = null;
  private retries = 0;

  constructor(
    private readonly link: Http3Link,
    readonly owner: SlotOwner,
  ) {}

  send(): void {
    this.retries = 0;
    this.link.enqueue(this);
  }

  cancel(): void {
    if (this.stream === null) this.link.dequeue(this);
    else this.stream.cancel();
    this.stream = null;
  }

  /** Returns false if the connection has no stream to spare. */
  open(client: Http3Client): boolean {
    const { pseudo, fields, body } = this.link.target.request;
    this.stream = client.request(pseudo, fields, body === null, this);
    if (body !== null) {
      this.stream?.write(body);
      this.stream?.end(null);
    }
    return this.stream !== null;
  }

  onEnd({ status, received }: ClientStream): void {
    this.stream = null;
    this.owner.onAnswer(status, received);
  }

  onFailure({ cause, message }: Failure): void {
    this.stream = null;
    if (cause !== 'going-away' || this.retries++ === DEFAULT_SETTINGS.goingAwayRetries)
      return this.owner.onFailure(cause, `${this.link.target.origin.name}: ${message}`);
    this.owner.onRetry(1);
    this.link.enqueue(this);
  }
}
