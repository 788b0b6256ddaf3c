import { NO_ENDPOINT, type SocketAddress } from '../../system/endpoint.js';
import { systemError } from '../../system/ffi.js';
import {
  EAGAIN,
  EINPROGRESS,
  EINTR,
  IPPROTO_TCP,
  type Linux,
  SOCK_FLAGS,
  SOCK_STREAM,
  TCP_NODELAY,
  decodeAddress,
  encodeAddress,
  setSocketOption,
} from '../../system/linux.js';
import { type Pollable, Poller, READABLE, UNWATCHED } from '../../system/poller.js';
import { requireCalls } from '../../system/refused-calls.js';
import { Timer, type TimerOwner } from '../../system/timer.js';
import { defer } from '../../system/turn.js';
import { BACKLOG } from '../node/node-network.js';
import type { Acceptor, Network, Transport, TransportSink } from '../transport.js';
import { DeferredAccept } from './deferred-accept.js';
import { EpollTransport } from './epoll-transport.js';

const ACCEPTS_PER_TURN = 64;
/** How long to stop accepting when descriptors or memory run out, in milliseconds. */
const REST = 100;
const ECONNABORTED = 103;
const [F_GETFL, F_SETFL, O_NONBLOCK] = [3, 4, 0o4000];
const peerAddress = Buffer.alloc(128);
const peerLength = Buffer.alloc(4);
let shared: Poller | undefined;

/** Sockets of every kind are in one poller, so that a turn reads them all before it handles any. */
export function sharedPoller(system: Linux): Poller {
  return (shared ??= new Poller(system));
}

export function createEpollNetwork(system: Linux, poller: Poller = new Poller(system)): Network {
  return {
    name: 'epoll',
    async listen({ fd }, accept, report, mayDefer): Promise<Acceptor> {
      if (poller.broken !== null) throw poller.broken;
      requireCalls(system, 'listen', 'accept4');
      // A socket that shares a port is bound early, but gets connections only from now.
      if (system.listen(fd, BACKLOG) < 0) throw systemError(system.errno(), 'listen');
      return new EpollAcceptor(poller, fd, accept, report, mayDefer ? new DeferredAccept(system, fd) : null);
    },
    connect: (address, sink, connected) => connect(poller, address, sink, connected),
  };
}

class EpollAcceptor implements Acceptor, Pollable, TimerOwner {
  private readonly rest = new Timer(this);
  private watching = true;
  private paused = false;
  private starved = false;

  constructor(
    private readonly poller: Poller,
    private fd: number,
    private readonly accept: (transport: Transport) => void,
    private readonly report: (error: Error) => void,
    private readonly deferredAccept: DeferredAccept | null,
  ) {
    const { system } = poller;
    // An inherited socket may be blocking. Accepted sockets inherit TCP_NODELAY.
    const flags = system.fcntl(fd, F_GETFL, 0);
    if (flags < 0 || ((flags & O_NONBLOCK) === 0 && system.fcntl(fd, F_SETFL, flags | O_NONBLOCK) < 0))
      throw systemError(system.errno(), 'fcntl');
    setSocketOption(system, fd, IPPROTO_TCP, TCP_NODELAY, 1);
    if (!poller.watch(fd, UNWATCHED, READABLE)) throw systemError(system.errno(), 'epoll_ctl');
    poller.join(fd, this);
  }

  pause(): void {
    this.paused = true;
    this.watch(false);
  }

  resume(): void {
    this.paused = false;
    this.watch(true);
  }

  /** Other processes hold the socket too, so closing alone would leave it in our epoll set. */
  close(emptyQueue: boolean = false): void {
    if (this.fd === -1) return;
    this.pause();
    for (let taken = 0; emptyQueue && taken < BACKLOG && this.acceptOne();) taken++;
    this.deferredAccept?.stop();
    this.poller.system.close(this.fd);
    this.rest.dispose();
    this.poller.leave(this.fd);
    this.fd = -1;
  }

  fill(): number {
    return 0;
  }

  dispatch(): void {
    for (let taken = 0; taken < ACCEPTS_PER_TURN && this.watching && this.acceptOne();) taken++;
  }

  /** If the poller is broken, it is better to refuse clients than to leave them waiting. */
  fail(): void {
    if (this.poller.broken !== null) this.close();
  }

  onTimeout(): void {
    this.watch(!this.paused);
  }

  /** Accepts one connection. It returns false if there is no use in trying for another now. */
  private acceptOne(): boolean {
    const { system } = this.poller;
    peerLength[0] = peerAddress.length;
    const fd = system.accept4(this.fd, peerAddress, peerLength, SOCK_FLAGS);
    if (fd >= 0) {
      this.starved = false;
      this.deferredAccept?.onAccept();
      this.accept(
        new EpollTransport(this.poller, fd, decodeAddress(system, peerAddress), null, this.deferredAccept?.on),
      );
      return true;
    }
    const errno = system.errno();
    if (errno === EINTR || errno === ECONNABORTED) return true;
    if (errno !== EAGAIN) this.restAfter(systemError(errno, 'accept'));
    return false;
  }

  private restAfter(error: Error): void {
    if (!this.starved) this.report(error);
    this.starved = true;
    this.watch(false);
    this.rest.set(REST);
  }

  private watch(on: boolean): void {
    if (on === this.watching || this.fd === -1) return;
    const changed = this.poller.watch(this.fd, on ? UNWATCHED : READABLE, on ? READABLE : UNWATCHED);
    if (on && !changed) this.restAfter(systemError(this.poller.system.errno(), 'epoll_ctl'));
    else this.watching = on;
  }
}

function connect(poller: Poller, address: SocketAddress, sink: TransportSink, connected: () => void): Transport {
  const { system } = poller;
  const encoded = encodeAddress(system, address);
  const peer = 'path' in address ? NO_ENDPOINT : { address: address.host, port: address.port };
  const fd = system.socket(encoded[0], SOCK_STREAM | SOCK_FLAGS, 0);
  const errno = fd < 0 || system.connect(fd, encoded, encoded.length) < 0 ? system.errno() : 0;
  const started = (errno === 0 || errno === EINPROGRESS) && poller.broken === null;
  if (started && peer !== NO_ENDPOINT) setSocketOption(system, fd, IPPROTO_TCP, TCP_NODELAY, 1);
  if (!started && fd >= 0) system.close(fd);
  const transport = new EpollTransport(poller, started ? fd : -1, peer, connected);
  transport.sink = sink;
  if (!started) {
    transport.fail(poller.broken ?? systemError(errno, fd < 0 ? 'socket' : 'connect'));
    defer(transport);
  }
  return transport;
}
