// The client's end of a socket, for connections to one server.
import { randomBytes } from 'node:crypto';
import type { QuicTls } from '../tls/quic/handshake.js';
import { type CloseReason, IDLE_CONNECTION_SINK, type QuicConnection } from './application.js';
import type { Connection } from './connection.js';
import { QuicEndpoint } from './endpoint/endpoint.js';
import { NO_TOKEN } from './handshaker.js';
import type { AddressPair, Host } from './host.js';
import type { QuicOptions } from './options.js';
import { MAX_TOKEN } from './unprotected.js';

const FIRST_ID_LENGTH = 16;

/** Exactly one of these is called, and never from within `connect`. */
export interface Attempt {
  /** The handshake is complete. This must set the connection's sink. */
  onReady(connection: QuicConnection): void;
  onFailure(reason: CloseReason): void;
}

export class QuicClient extends QuicEndpoint {
  private readonly attempts = new WeakMap<Connection, Attempt>();
  /** The server's last token, which saves the next connection from proving our address. It is used once. */
  private token = NO_TOKEN;

  constructor(host: Host, options: QuicOptions, tls: QuicTls) {
    super(host, options, tls, randomBytes(32));
  }

  /** The connection that is returned may be closed, to give up, but must not be used otherwise before `onReady`. */
  connect(addresses: AddressPair, attempt: Attempt): QuicConnection {
    this.now = this.host.now();
    const id = this.randomBytes(FIRST_ID_LENGTH);
    const beginning = { addresses: addresses.keep(), validated: true, peerId: id, originalId: id, retryId: null };
    const connection = this.add(false, beginning);
    connection.sink = { ...IDLE_CONNECTION_SINK, onClose: (reason) => attempt.onFailure(reason) };
    this.attempts.set(connection, attempt);
    connection.handshake.token = this.token;
    this.token = NO_TOKEN;
    connection.handshake.begin().start();
    connection.wake();
    return connection;
  }

  onReady(connection: Connection): void {
    connection.sink = IDLE_CONNECTION_SINK;
    this.attempts.get(connection)?.onReady(connection);
  }

  onToken(_connection: Connection, token: Buffer): void {
    if (token.length <= MAX_TOKEN) this.token = token;
  }

  /** A client gives out no tokens. */
  onAddressProven(): void {}

  /** A client answers nothing that belongs to no connection. */
  protected onStranger(): void {}
}
