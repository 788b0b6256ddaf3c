// A connection that has switched protocols: bytes both ways, each with its own back-pressure and its own end.
import { type BodySink, type BodySource, BodyStream } from '../http/body-stream.js';
import { outbox } from '../net/outbox.js';
import type { Transport, TransportSink } from '../net/transport.js';
import { copyBytes } from '../system/octets.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { ClientError } from './client-error.js';

/** What a tunnel needs of the pool, or of whatever else has made its connection. */
interface TunnelOwner {
  active: number;
  readonly origin: { readonly name: string };
}

export class Tunnel implements TransportSink, BodySink, BodySource, TimerOwner {
  /** The server's bytes. */
  readonly incoming: BodyStream = new BodyStream(this);
  private readonly timer = new Timer(this);
  private outgoing: BodyStream | null = null;
  private outgoingEnded = false;
  private idleTimeout = 0;
  private onIdle: ((error: ClientError) => void) | null = null;
  private closed = false;

  /** `first` is what came with the 101. */
  constructor(
    private readonly pool: TunnelOwner,
    private readonly transport: Transport,
    first: Buffer,
  ) {
    transport.sink = this;
    pool.active++;
    this.incoming.write(first);
  }

  /** Sends `outgoing` to the server. If nothing moves either way for `idleTimeout` ms, it closes and calls `onIdle`. */
  start(outgoing: BodyStream, idleTimeout: number, onIdle: (error: ClientError) => void): void {
    this.outgoing = outgoing;
    this.idleTimeout = idleTimeout;
    this.onIdle = onIdle;
    this.timer.set(idleTimeout);
    outgoing.read(this);
  }

  /** The owner is done. Bytes that it sent before a clean end still go out. */
  close(): void {
    this.onIdle = null;
    if (this.closed || !this.outgoing?.ended) return this.destroy();
    this.incoming.cancel();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    this.touch();
    if (!this.incoming.write(copyBytes(buffer, start, end))) this.transport.pause();
  }

  onEnd(): void {
    this.incoming.end();
  }

  onDrain(): void {
    this.touch();
    this.outgoing?.resume();
  }

  /** The idle timer is left running, so that the tunnel also ends if the client on its other side never closes. */
  onClose(error: Error | null): void {
    this.closed = true;
    this.pool.active--;
    if (this.onIdle === null) this.timer.dispose();
    this.outgoing?.cancel();
    this.incoming.abort(
      new ClientError('closed', this.pool.origin.name, `the tunnel broke: ${error?.message ?? 'it was closed'}`),
    );
  }

  onTimeout(): void {
    const { onIdle } = this;
    this.onIdle = null;
    onIdle?.(new ClientError('timeout', this.pool.origin.name, `the tunnel was idle for ${this.idleTimeout} ms`));
    this.destroy();
  }

  resume(): void {
    this.touch();
    this.transport.resume();
  }

  /** Nobody reads the server's bytes any more. */
  cancel(): void {
    if (this.outgoingEnded) this.transport.close();
    else this.destroy();
  }

  write(chunk: Buffer): boolean {
    this.touch();
    outbox.write(this.transport, chunk);
    return this.transport.buffered === 0;
  }

  end(): void {
    this.outgoingEnded = true;
    outbox.flush();
    this.transport.end();
  }

  abort(): void {
    this.destroy();
  }

  private touch(): void {
    if (this.idleTimeout > 0 && !this.closed) this.timer.set(this.idleTimeout);
  }

  private destroy(): void {
    if (this.onIdle === null) this.timer.dispose();
    outbox.flush();
    this.transport.destroy();
  }
}
