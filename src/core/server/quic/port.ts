// One UDP socket of this process, and the QUIC endpoint behind it.
import type { QuicListenerPlan } from '../../feature-api/plan.js';
import { Steering } from '../../net/udp/steering.js';
import { type DatagramSink, UdpSocket } from '../../net/udp/udp-socket.js';
import type { UdpPath } from '../../net/udp/path.js';
import type { Admission, DatagramOutput, ServerHost } from '../../quic/host.js';
import { QuicServer } from '../../quic/server.js';
import { monotonic, now } from '../../system/turn.js';
import type { QuicTls } from '../../tls/quic/handshake.js';
import { quicUrl } from './addresses.js';
import type { AcceptedConnection } from './connection.js';

export interface PortOwner {
  admit(): Admission;
  accept(connection: AcceptedConnection): void;
  /** Something may have changed, such as the number of handshakes. */
  onFlushed(): void;
}

export interface PortSetup {
  /** The port takes it over. */
  fd: number;
  lane: number;
  secret: Buffer;
  listener: QuicListenerPlan;
  tls: QuicTls;
}

export class QuicPort implements ServerHost, DatagramSink {
  /** Eight bytes name the lane. The rest keep the IDs of one lane from ever repeating. */
  readonly idLength = 12;
  readonly secret: Buffer;
  readonly output: DatagramOutput;
  readonly url: string;
  /** The connections that the owner has taken and that are still open. The owner keeps these counts. */
  connections = 0;
  accepted = 0;
  refused = 0;
  private readonly lane: number;
  private readonly socket: UdpSocket;
  private readonly steering: Steering;
  private readonly server: QuicServer;

  constructor(
    { fd, lane, secret, listener, tls }: PortSetup,
    private readonly owner: PortOwner,
  ) {
    this.lane = lane;
    this.secret = secret;
    this.steering = new Steering(secret);
    this.socket = new UdpSocket(fd, listener.socket);
    this.output = this.socket.output;
    this.url = quicUrl(this.socket.local.address, this.socket.local.port);
    this.server = new QuicServer(this, listener.transport, tls);
  }

  get handshakes(): number {
    return this.server.handshakes;
  }

  get deadline(): number {
    return this.server.deadline;
  }

  start(onError: (error: Error) => void): void {
    this.socket.onError = onError;
    this.socket.start(this);
  }

  /** Ends every connection at once, and closes this process's copy of the socket. */
  close(): void {
    this.server.closeAll();
    this.socket.close();
  }

  /** Its row on the status page. */
  report(): object {
    const { url, connections, handshakes, accepted, refused } = this;
    return { listener: url, connections, handshakes, accepted, refused };
  }

  receive(buffer: Buffer, start: number, end: number, path: UdpPath, ecn: number): void {
    this.server.receive(buffer, start, end, path, ecn);
  }

  flush(): void {
    this.server.flush();
    this.owner.onFlushed();
  }

  now(): number {
    return monotonic();
  }

  wallClock(): number {
    return now();
  }

  wake(): void {
    this.socket.wake();
  }

  stampId(id: Buffer): void {
    this.steering.stamp(id, this.lane);
  }

  admit(): Admission {
    const admission = this.owner.admit();
    if (admission === 'refuse') this.refused++;
    return admission;
  }

  accept(connection: AcceptedConnection): void {
    this.owner.accept(connection);
  }

  /**
   * Only a lane's own worker knows that a connection is gone. Were another to answer, whoever could get a packet to it
   * could end any connection (RFC 9000 section 21.11).
   */
  onUnknownId(buffer: Buffer, _start: number, end: number, idAt: number): boolean {
    return idAt + this.idLength <= end && this.steering.laneOf(buffer, idAt) === this.lane;
  }
}
