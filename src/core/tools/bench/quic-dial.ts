// Opens a QUIC connection for HTTP/3, on a UDP socket of its own.
import { type UdpSocket, connectUdp } from '../../net/udp/udp-socket.js';
import type { QuicConnection } from '../../quic/application.js';
import { QuicClient } from '../../quic/client.js';
import { DEFAULT_QUIC_OPTIONS, type QuicOptions } from '../../quic/options.js';
import { codeOf } from '../../system/errors.js';
import { defer, monotonic } from '../../system/turn.js';
import type { QuicTls } from '../../tls/quic/handshake.js';

export interface QuicDialListener {
  /** This must set the connection's sink. Close the dial when the connection has closed. */
  onConnected(connection: QuicConnection): void;
  /** The dial has closed itself. */
  onFailure(cause: 'unreachable' | 'tls', message: string): void;
}

export class QuicDial {
  private readonly socket: UdpSocket;
  private readonly client: QuicClient;
  /** It is null once it has been told the outcome. */
  private listener: QuicDialListener | null;

  /** `peer.host` is an IP address. Throws if no socket can be opened. */
  constructor(
    peer: { host: string; port: number },
    tls: QuicTls,
    options: Partial<QuicOptions>,
    listener: QuicDialListener,
  ) {
    const { socket, path } = connectUdp(peer);
    const host = { output: socket.output, now: monotonic, wake: () => socket.wake(), idLength: 8, stampId(): void {} };
    this.socket = socket;
    this.listener = listener;
    // An HTTP/3 server opens no bidirectional stream (RFC 9114 section 6.1).
    this.client = new QuicClient(host, { ...DEFAULT_QUIC_OPTIONS, ...options, maxBidirectionalStreams: 0 }, tls);
    // Anyone on the path can forge such an error, so it does not end a connection that has been made.
    socket.onError = (error): void =>
      this.fail('unreachable', codeOf(error) === 'ECONNREFUSED' ? 'nothing listens on its UDP port' : error.message);
    socket.start(this.client);
    this.client.connect(path, {
      onReady: (connection): void => {
        this.listener?.onConnected(connection);
        this.listener = null;
      },
      onFailure: ({ by, message }): void =>
        this.fail(by === 'timeout' ? 'unreachable' : 'tls', message || 'the server refused the connection'),
    });
  }

  /** Closes the connection, if it is still open, and then the socket. The listener hears no more. */
  close(): void {
    this.listener = null;
    defer({
      runDeferred: (): void => {
        this.client.closeAll();
        this.socket.close();
      },
    });
  }

  private fail(cause: 'unreachable' | 'tls', message: string): void {
    const { listener } = this;
    if (listener === null) return;
    this.close();
    listener.onFailure(cause, message);
  }
}
