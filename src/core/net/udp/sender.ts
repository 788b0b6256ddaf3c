// Sends a socket's datagrams, many in one system call. They are written in trains: datagrams of one size for one peer,
// which the kernel cuts apart where it can. Every socket writes into the same buffer, one socket at a time.
import { systemError } from '../../system/ffi.js';
import { EAGAIN, EINTR } from '../../system/linux.js';
import { MSG_DONTWAIT, type UdpSystem, udpSystem } from './calls.js';
import { Messages } from './messages.js';
import type { UdpPath } from './path.js';

/** The most that one train may have. */
const [TRAIN_BYTES, TRAIN_DATAGRAMS] = [65_000, 64];
const BUFFER_SIZE = 4 * TRAIN_BYTES;
const MAX_MESSAGES = 2 * TRAIN_DATAGRAMS;
const [EIO, ECONNREFUSED] = [5, 111];

export interface SenderOwner {
  readonly fd: number;
  /** The socket is full. Call `resume` once it has room. */
  onFull(): void;
  /** A connected socket's peer has no such port. */
  onRefused(error: Error): void;
}

interface Train {
  path: UdpPath;
  start: number;
  length: number;
  /** 0 for a single datagram. */
  segment: number;
  ecn: number;
}

/** What is written and not yet sent. `trains` has a record for each message, in case it must be sent again. */
class Batch {
  readonly buffer: Buffer = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  readonly address: number = udpSystem().addressOf(this.buffer);
  readonly messages = new Messages(MAX_MESSAGES);
  readonly trains: Train[] = [];
  owner: Sender | null = null;
  length = 0;
  count = 0;
}

let shared: Batch | undefined;

export class Sender {
  readonly buffer: Buffer;
  private readonly system: UdpSystem = udpSystem();
  private readonly batch: Batch = (shared ??= new Batch());
  /** Copies of what the kernel did not take. It is never more than one batch, since nothing is written meanwhile. */
  private backlog: (Train & { bytes: Buffer })[] = [];

  /** With `namesSource`, each datagram leaves from its path's own address, as a wildcard socket needs. */
  constructor(
    private readonly owner: SenderOwner,
    private segments: boolean,
    private readonly namesSource: boolean,
  ) {
    this.buffer = this.batch.buffer;
  }

  /** Returns an offset in `buffer` that has room for a train, or -1 while the socket is full. */
  reserve(): number {
    const { batch } = this;
    const isFull = batch.length + TRAIN_BYTES > BUFFER_SIZE || batch.count + TRAIN_DATAGRAMS > MAX_MESSAGES;
    if (batch.owner !== this || isFull) batch.owner?.send();
    if (this.backlog.length > 0) return -1;
    batch.owner = this;
    return batch.length;
  }

  /** Queues the train at the reserved offset. Its last datagram may be shorter than `segment`. */
  commit(path: UdpPath, length: number, segment: number, ecn: number): void {
    const start = this.batch.length;
    this.batch.length += length;
    if (length <= segment) return this.add(path, start, length, 0, ecn);
    if (this.segments) return this.add(path, start, length, segment, ecn);
    for (let at = 0; at < length; at += segment) this.add(path, start + at, Math.min(segment, length - at), 0, ecn);
  }

  /** Sends what is queued. A datagram that the system refuses is dropped, as the network may drop any. */
  send(): void {
    const { batch, system } = this;
    if (batch.owner !== this) return;
    const { count } = batch;
    for (let next = 0; next < count;) {
      const sent = system.sendmmsg(this.owner.fd, batch.messages.addressOf(next), count - next, MSG_DONTWAIT);
      const errno = sent > 0 ? 0 : system.errno();
      if (errno === ECONNREFUSED) this.owner.onRefused(systemError(errno, 'sendmmsg'));
      // EIO says that the device cannot finish the checksums of datagrams that were cut apart for it.
      const cannotSegment = errno === EIO && batch.trains[next].segment > 0;
      if (cannotSegment) this.segments = false;
      if (errno === EAGAIN || cannotSegment) {
        this.hold(batch.trains.slice(next, count));
        break;
      }
      if (errno !== EINTR) next += Math.max(1, sent);
    }
    batch.owner = null;
    batch.count = batch.length = 0;
  }

  /** Sends what the socket had no room for. Returns false if it is full again. */
  resume(): boolean {
    for (const train of this.backlog.splice(0)) {
      const at = this.reserve();
      if (at < 0) {
        this.backlog.push(train);
      } else {
        this.buffer.set(train.bytes, at);
        this.commit(train.path, train.length, train.segment || train.length, train.ecn);
      }
    }
    this.send();
    return this.backlog.length === 0;
  }

  private add(path: UdpPath, start: number, length: number, segment: number, ecn: number): void {
    const { batch } = this;
    const train = (batch.trains[batch.count] ??= { path: path.keep(), start, length, segment, ecn });
    train.path.words.set(path.words);
    train.start = start;
    train.length = length;
    train.segment = segment;
    train.ecn = ecn;
    batch.messages.compose(batch.count++, batch.address + start, length, segment, ecn, path, this.namesSource);
  }

  private hold(trains: Train[]): void {
    this.backlog = trains.map((train) => ({
      ...train,
      path: train.path.keep(),
      bytes: Buffer.copyBytesFrom(this.buffer, train.start, train.length),
    }));
    this.owner.onFull();
  }
}
