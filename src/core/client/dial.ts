// Makes one connection: the name, each address in turn, the PROXY line, then TLS, all within one deadline.
import type { Socket } from 'node:net';
import { network } from '../net/network.js';
import { nodeNetwork } from '../net/node/node-network.js';
import { SocketTransport } from '../net/node/socket-transport.js';
import { outbox } from '../net/outbox.js';
import { IDLE_SINK, type Transport } from '../net/transport.js';
import { messageOf } from '../system/errors.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { monotonic } from '../system/turn.js';
import { ClientError, type ClientErrorCode } from './client-error.js';
import type { ConnectionPool } from './pool.js';
import { describeTls } from './tls-connector.js';

export interface DialListener {
  /** `address` is the one that answered, or '' for a Unix socket. */
  onConnected(transport: Transport, address: string): void;
  onFailure(error: ClientError): void;
}

/** The least time that one of several addresses gets, in milliseconds. */
const MIN_SHARE = 2000;
const HTTP1 = ['http/1.1'];

export class Dial implements TimerOwner {
  /** What ALPN offers. */
  protocols: string[] = HTTP1;
  private readonly timer = new Timer(this);
  private readonly deadline: number;
  private remaining: string[] = [];
  private address = '';
  private transport: Transport | null = null;
  private handshake: Socket | null = null;
  private over = false;

  /** `preamble` goes first on the connection, outside TLS. */
  constructor(
    private readonly pool: ConnectionPool,
    private readonly preamble: string,
    private readonly listener: DialListener,
  ) {
    this.deadline = monotonic() + pool.settings.connectTimeout;
  }

  /** With `only`, it tries that address alone. */
  start(only: string | null = null): void {
    this.timer.set(this.pool.settings.connectTimeout);
    if (only !== null) this.onResolved([only], null);
    else if (this.pool.origin.socketPath === null) this.pool.resolver.resolve(this.onResolved);
    else this.onResolved([''], null);
  }

  /** The listener hears nothing more. */
  cancel(): void {
    this.over = true;
    this.timer.dispose();
    this.pool.resolver.forget(this.onResolved);
    this.abandon();
  }

  onTimeout(): void {
    const what =
      this.handshake !== null ? 'the TLS handshake' : this.transport !== null ? 'connecting' : 'looking up the name';
    this.tryNext('connect-timeout', `${what} timed out after ${this.pool.settings.connectTimeout} ms`);
  }

  private readonly onResolved = (addresses: string[], error: Error | null): void => {
    if (this.over) return;
    if (addresses.length === 0)
      return this.fail('unreachable', `cannot look up the name: ${error?.message ?? 'it has no address'}`);
    this.remaining = addresses.slice();
    this.connect();
  };

  private connect(): void {
    const { scheme, port, socketPath } = this.pool.origin;
    const left = this.deadline - monotonic();
    this.timer.set(Math.min(left, Math.max(MIN_SHARE, left / this.remaining.length)));
    this.address = this.remaining.shift() as string;
    const sink = {
      ...IDLE_SINK,
      onClose: (error: Error | null): void => this.tryNext('unreachable', error?.message ?? 'the connection closed'),
    };
    const where = socketPath === null ? { host: this.address, port } : { path: socketPath };
    try {
      const transport = (scheme === 'https' ? nodeNetwork : network()).connect(where, sink, () =>
        this.onConnected(transport),
      );
      this.transport = transport;
    } catch (error) {
      this.tryNext('unreachable', messageOf(error));
    }
  }

  private onConnected(transport: Transport): void {
    // The request joins it in the outbox. Some servers read once, and expect to find both.
    if (this.preamble !== '') outbox.writeOctets(transport, this.preamble);
    if (this.pool.origin.scheme === 'http') return this.succeed(transport);
    outbox.flush();
    const socket = this.pool.tls.secure(
      (transport as SocketTransport).detach(),
      this.pool.origin,
      this.protocols,
      (error) => {
        if (this.handshake !== socket) return;
        if (error !== null) return this.tryNext('tls', `the TLS handshake failed: ${shortMessage(error)}`);
        const info = describeTls(socket);
        this.succeed(new SocketTransport(socket, () => info));
      },
    );
    this.handshake = socket;
  }

  private succeed(transport: Transport): void {
    this.transport = this.handshake = null;
    this.cancel();
    if (transport instanceof SocketTransport) transport.readOnAfterFailedWrite();
    this.listener.onConnected(transport, this.address);
  }

  private tryNext(code: ClientErrorCode, cause: string): void {
    this.abandon();
    this.pool.resolver.shun(this.address);
    if (this.remaining.length > 0 && monotonic() < this.deadline) this.connect();
    else this.fail(code, cause);
  }

  private fail(code: ClientErrorCode, cause: string): void {
    this.cancel();
    this.listener.onFailure(new ClientError(code, this.pool.origin.name, cause));
  }

  private abandon(): void {
    const { transport, handshake } = this;
    this.transport = this.handshake = null;
    handshake?.destroy();
    if (transport === null) return;
    transport.sink = IDLE_SINK;
    transport.destroy();
  }
}

/** OpenSSL's own message is a line of codes and source paths. */
function shortMessage(error: Error & { library?: string; reason?: string }): string {
  return (error.library === undefined ? undefined : error.reason) ?? error.message.trim();
}
