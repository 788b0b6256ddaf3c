// A UDP socket on the poller. It drives a protocol that does no I/O of its own: it delivers datagrams, asks for output
// at the end of the turn, and keeps the protocol's one timer. Loss and pacing need that timer to the millisecond, so it
// is one of Node's and not on the shared wheel.
import type { Endpoint } from '../../system/endpoint.js';
import { systemError } from '../../system/ffi.js';
import { EAGAIN, EINTR, encodeAddress, localEndpoint } from '../../system/linux.js';
import { type Pollable, type Poller, READABLE, UNWATCHED, WRITABLE } from '../../system/poller.js';
import { type Deferred, beginTurn, defer, endTurn, monotonic } from '../../system/turn.js';
import { sharedPoller } from '../epoll/epoll-network.js';
import { MSG_DONTWAIT, type UdpSystem, openUdp, udpSystem } from './calls.js';
import { Messages } from './messages.js';
import { type UdpOptions, applyOptions } from './options.js';
import { UdpPath, isWildcard } from './path.js';
import { Sender, type SenderOwner } from './sender.js';

export interface DatagramSink {
  /** `buffer` and `path` are lent, and the datagram may be changed in place. */
  receive(buffer: Buffer, start: number, end: number, path: UdpPath, ecn: number): void;
  /** Writes whatever can be sent to the socket's `output`. */
  flush(): void;
  /** When `flush` must next be called, by `monotonic`. Infinity for never. */
  readonly deadline: number;
}

const READS_PER_TURN = 64;
/** The most bytes that the kernel joins into one message. */
const JOINED_SIZE = 65_535;
/** A longer wait is made in steps, since Node's timers take 31 bits. In milliseconds. */
const LONGEST_WAIT = 3_600_000;
const IDLE_SINK: DatagramSink = { receive(): void {}, flush(): void {}, deadline: Infinity };

export class UdpSocket implements Pollable, Deferred, SenderOwner {
  readonly output: Sender;
  readonly local: Endpoint;
  /** Hears of a failed read, which for a connected socket is mostly ECONNREFUSED. The socket stays open. */
  onError: (error: Error) => void = () => {};
  private sink = IDLE_SINK;
  private readonly system: UdpSystem = udpSystem();
  private readonly poller: Poller;
  private readonly options: UdpOptions;
  private readonly input = new Messages(READS_PER_TURN);
  /** Where in the poller's arena each message of this turn starts. */
  private readonly offsets = new Int32Array(READS_PER_TURN);
  private readonly path: UdpPath;
  private received = 0;
  private error: Error | null = null;
  private interest = UNWATCHED;
  private awake = false;
  private timer: NodeJS.Timeout | undefined;
  private timerDue = Infinity;

  /** Takes over a socket that is bound. `fd` is -1 once it is closed. */
  constructor(
    public fd: number,
    options: UdpOptions,
  ) {
    this.poller = sharedPoller(this.system);
    this.local = localEndpoint(this.system, fd);
    this.options = applyOptions(fd, this.local.address, options);
    this.path = new UdpPath(this.local);
    this.output = new Sender(this, this.options.segmentOutput, isWildcard(this.local.address));
  }

  /** Begins to read. The process stays alive from now until `close`. */
  start(sink: DatagramSink): void {
    if (this.poller.broken !== null) throw this.poller.broken;
    if (!this.watch(READABLE)) throw systemError(this.system.errno(), 'epoll_ctl');
    this.poller.join(this.fd, this);
    this.sink = sink;
    this.wake();
  }

  /** Asks for a call of the sink's `flush` at the end of the turn. */
  wake(): void {
    if (this.awake) return;
    this.awake = true;
    defer(this);
  }

  /** Sends what the sink still has, as far as the socket has room. Do not call it from within the sink's `flush`. */
  close(): void {
    if (this.fd === -1) return;
    this.sink.flush();
    this.output.send();
    this.sink = IDLE_SINK;
    clearTimeout(this.timer);
    if (this.interest !== UNWATCHED) {
      // Other processes may hold the socket too, so closing alone would leave it in our epoll set.
      this.watch(UNWATCHED);
      this.poller.leave(this.fd);
    }
    this.system.close(this.fd);
    this.fd = -1;
  }

  fill(_events: number, offset: number, room: number): number {
    const { input, offsets, system } = this;
    const { joinInput, maxDatagramSize } = this.options;
    const size = joinInput ? JOINED_SIZE : maxDatagramSize;
    let at = offset;
    // Joined messages are mostly far smaller than they may be, so each is read to just after the one before.
    for (let wanted = 0, count = 0; count === wanted;) {
      const first = this.received;
      wanted = Math.min(joinInput ? 1 : READS_PER_TURN, READS_PER_TURN - first, ((offset + room - at) / size) | 0);
      if (wanted === 0) break;
      for (let i = 0; i < wanted; i++)
        input.expect(first + i, this.poller.arenaAddress + (offsets[first + i] = at + i * size), size);
      count = system.recvmmsg(this.fd, input.addressOf(first), wanted, MSG_DONTWAIT, 0);
      if (count > 0) at = offsets[(this.received += count) - 1] + input.lengthOf(this.received - 1);
      else if (system.errno() !== EAGAIN && system.errno() !== EINTR)
        this.error = systemError(system.errno(), 'recvmmsg');
    }
    return at - offset;
  }

  dispatch(events: number): void {
    const { input, offsets, path, received } = this;
    const { arena } = this.poller;
    this.received = 0;
    if (this.fd === -1) return;
    this.wake();
    if ((events & WRITABLE) !== 0 && this.output.resume()) this.watch(READABLE);
    for (let i = 0; i < received; i++) {
      input.describe(i, path);
      const end = offsets[i] + input.lengthOf(i);
      const step = input.segment || end;
      for (let at = offsets[i]; at < end; at += step)
        this.sink.receive(arena, at, Math.min(end, at + step), path, input.ecn);
    }
  }

  /** The poller has reported the fault. One socket serves many peers, so it stays open for the others. */
  fail(): void {
    if (this.poller.broken !== null) this.onError(this.poller.broken);
  }

  runDeferred(): void {
    this.awake = false;
    try {
      this.sink.flush();
    } finally {
      this.output.send();
      this.setTimer(this.sink.deadline);
    }
    const { error } = this;
    this.error = null;
    if (error !== null && this.fd !== -1) this.onError(error);
  }

  onFull(): void {
    if (this.interest === READABLE) this.watch(READABLE | WRITABLE);
  }

  onRefused(error: Error): void {
    this.error = error;
  }

  /** A deadline mostly moves later. The timer is then left alone, and set again when it fires. */
  private setTimer(deadline: number): void {
    if (deadline >= this.timerDue) return;
    clearTimeout(this.timer);
    const wait = Math.min(Math.max(1, Math.ceil(deadline - monotonic())), LONGEST_WAIT);
    this.timerDue = deadline;
    this.timer = setTimeout(this.onTimer, wait).unref();
  }

  private readonly onTimer = (): void => {
    this.timerDue = Infinity;
    beginTurn();
    this.wake();
    endTurn();
  };

  private watch(interest: number): boolean {
    const changed = this.poller.watch(this.fd, this.interest, interest);
    if (changed) this.interest = interest;
    return changed;
  }
}

/** Opens a socket to one peer, whose `host` is an IP address. `path` is for what is sent before anything has come. */
export function connectUdp(peer: { host: string; port: number }): { socket: UdpSocket; path: UdpPath } {
  const system = udpSystem();
  const encoded = encodeAddress(system, peer);
  const fd = openUdp(encoded[0]);
  try {
    if (system.connect(fd, encoded, encoded.length) < 0) throw systemError(system.errno(), 'connect');
    const socket = new UdpSocket(fd, { maxDatagramSize: JOINED_SIZE, segmentOutput: true, joinInput: true });
    const path = new UdpPath(socket.local);
    for (let i = 0; i < encoded.length / 4; i++) path.words[i] = encoded.readInt32LE(i * 4);
    return { socket, path };
  } catch (error) {
    system.close(fd);
    throw error;
  }
}
