// What a server and a client share: the connections on one socket, the way from a datagram to its connection, and the
// turn in which they are served.
import { createHmac, randomFillSync } from 'node:crypto';
import { fault } from '../../system/turn.js';
import type { QuicTls } from '../../tls/quic/handshake.js';
import type { CloseReason } from '../application.js';
import { type Beginning, Connection } from '../connection.js';
import { NO_ERROR } from '../errors.js';
import type { AddressPair, DatagramEndpoint, Host } from '../host.js';
import type { QuicOptions } from '../options.js';
import { Header, RESET_TOKEN_LENGTH } from '../wire/header.js';
import { copyOf } from '../wire/varint.js';
import { Deadlines } from './deadlines.js';
import { IdTable } from './id-table.js';
import { Resets } from './resets.js';

/** Random bytes are fetched this many at a time. */
const RANDOM_STOCK = 1024;

export abstract class QuicEndpoint<H extends Host = Host> implements DatagramEndpoint {
  /** The time of the datagram or the flush that is being handled. */
  now = 0;
  /** The connections whose handshake is not complete. */
  handshakes = 0;
  readonly ids: IdTable = new IdTable(this);
  readonly resets = new Resets();
  readonly deadlines = new Deadlines<Connection>();
  private readonly connections = new Set<Connection>();
  /** The connections that await service. Only the first `wokenCount` items are in use. */
  private readonly woken: (Connection | null)[] = [];
  private wokenCount = 0;
  private flushAsked = false;
  private readonly header = new Header();
  private readonly random = Buffer.alloc(RANDOM_STOCK);
  private randomAt = RANDOM_STOCK;

  constructor(
    readonly host: H,
    readonly options: QuicOptions,
    readonly tls: QuicTls,
    private readonly resetKey: Buffer,
  ) {}

  get deadline(): number {
    return this.deadlines.first;
  }

  get connectionCount(): number {
    return this.connections.size;
  }

  receive(buffer: Buffer, start: number, end: number, addresses: AddressPair, ecn: number): void {
    const { header } = this;
    this.now = this.host.now();
    const readable = header.read(buffer, start, end, this.host.idLength);
    const id = readable ? this.ids.find(buffer, header.destinationAt, header.destinationEnd) : undefined;
    if (id?.connection.receive(buffer, start, end, addresses, ecn, id.sequence) === true) return;
    if (this.resets.check(buffer, start, end, addresses)) return;
    if (readable && id === undefined) this.onStranger(buffer, header, end, addresses, ecn);
  }

  flush(): void {
    const { deadlines, woken } = this;
    const now = (this.now = this.host.now());
    this.flushAsked = true;
    while (deadlines.first <= now) deadlines.pop().wake();
    let blocked = 0;
    for (let i = 0; i < this.wokenCount; i++) {
      const connection = woken[i] as Connection;
      woken[i] = null;
      if (this.serve(connection, now)) connection.woken = false;
      else woken[blocked++] = connection;
    }
    this.wokenCount = blocked;
    this.flushAsked = false;
  }

  closeAll(): void {
    for (const connection of this.connections) connection.fail(NO_ERROR, '');
  }

  wake(connection: Connection): void {
    connection.woken = true;
    this.woken[this.wokenCount++] = connection;
    this.askFlush();
  }

  randomBytes(length: number): Buffer {
    if (this.randomAt + length > RANDOM_STOCK) {
      if (this.host.fillRandom === undefined) randomFillSync(this.random);
      else this.host.fillRandom(this.random);
      this.randomAt = 0;
    }
    return copyOf(this.random, this.randomAt, (this.randomAt += length));
  }

  /** It follows from the ID alone, so that a process that knows nothing of the connection can still end it. */
  resetTokenOf(id: Buffer): Buffer {
    return createHmac('sha256', this.resetKey).update(id).digest().subarray(0, RESET_TOKEN_LENGTH);
  }

  /** The connection has ended, though its IDs may stay known for a while. */
  onClosed(connection: Connection, reason: CloseReason): void {
    this.connections.delete(connection);
    if (!connection.handshake.complete) this.handshakes--;
    try {
      connection.sink.onClose(reason);
    } catch (error) {
      fault(error);
    }
  }

  forget(connection: Connection): void {
    connection.localIds.release();
    this.deadlines.remove(connection);
  }

  /** Streams can flow, so the application is to be given the connection. */
  abstract onReady(connection: Connection): void;
  /** The peer is known to be at its present address. */
  abstract onAddressProven(connection: Connection): void;
  /** A NEW_TOKEN frame has come. */
  abstract onToken(connection: Connection, token: Buffer): void;
  /** A datagram names none of our IDs. `header` is that of its first packet, and `end` is the datagram's. */
  protected abstract onStranger(buffer: Buffer, header: Header, end: number, addresses: AddressPair, ecn: number): void;

  protected add(isServer: boolean, beginning: Beginning): Connection {
    const connection = new Connection(this, isServer, beginning);
    this.connections.add(connection);
    this.handshakes++;
    return connection;
  }

  protected askFlush(): void {
    if (this.flushAsked) return;
    this.flushAsked = true;
    this.host.wake();
  }

  /** A fault in one connection must not keep the others from being served. */
  private serve(connection: Connection, now: number): boolean {
    try {
      return connection.service(now);
    } catch (error) {
      fault(error);
      this.connections.delete(connection);
      this.forget(connection);
      return true;
    }
  }
}
