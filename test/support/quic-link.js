// A QUIC server and its clients on a simulated network. Time is simulated and chance is seeded, so a run takes only
// the CPU that it needs and can be repeated.
import { QuicClient } from '../../dist/core/quic/client.js';
import { DEFAULT_QUIC_OPTIONS } from '../../dist/core/quic/options.js';
import { QuicServer } from '../../dist/core/quic/server.js';
import { endTurn } from '../../dist/core/system/turn.js';

export const SERVER = { address: '192.0.2.1', port: 443 };
const keyOf = ({ address, port }) => `${address}:${port}`;
const output = Buffer.alloc(65_536);
const input = Buffer.alloc(65_536);

/** Numbers from 0 up to 1. */
function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

function addressPair(local, remote) {
  const key = `${keyOf(local)} ${keyOf(remote)}`;
  const pair = {
    key,
    local: () => local,
    remote: () => remote,
    equals: (other) => other.key === key,
    keep: () => pair,
  };
  return pair;
}

/** One direction of the network. `rate` is in bytes a millisecond, and `queue` is the bytes that may wait for it. */
class Way {
  delay = 10;
  jitter = 0;
  loss = 0;
  duplication = 0;
  rate = Infinity;
  queue = Infinity;
  mtu = 1472;
  /** Sees each datagram `{ data, from, to, ecn }` first. It may change it, or return false to drop it. */
  tap = null;
  freeAt = 0;
}

export class Link {
  now = 0;
  up = new Way();
  down = new Way();
  /** The nodes by their addresses. */
  nodes = new Map();
  #all = [];
  #travelling = [];

  /**
   * `tls` is `{ server, client }`. `way` sets both directions, `server` and `client` are QUIC options, and `host`
   * replaces members of the server's host, such as `accept`.
   */
  constructor({ tls, seed = 1, way = {}, server = {}, client = {}, host = {} }) {
    Object.assign(this, { tls, random: seeded(seed), clientOptions: client });
    for (const each of [this.up, this.down]) Object.assign(each, way);
    this.startServer(server, host);
  }

  /** Starts the server, or replaces it with one that knows only the secret. */
  startServer(options = {}, host = {}) {
    const members = {
      secret: Buffer.alloc(32, 7),
      wallClock: () => 1.7e12 + this.now,
      admit: () => 'accept',
      accept() {},
      onUnknownId: () => true,
      ...host,
    };
    this.#all = this.#all.filter((node) => node !== this.server);
    this.server = this.#addNode(SERVER, this.down, members, QuicServer, options, this.tls.server);
  }

  /** Returns a node: its `endpoint`, and the `address` that the server sees, which `move` changes. */
  addClient(options = {}) {
    const address = { address: `198.51.100.${this.#all.length}`, port: 40_000 };
    return this.#addNode(address, this.up, {}, QuicClient, { ...this.clientOptions, ...options }, this.tls.client);
  }

  connect(attempt, node = this.addClient()) {
    return node.endpoint.connect(addressPair(node.own, SERVER), attempt);
  }

  /** Moves a client as a NAT does, without its knowledge. What is sent to its old address is lost. */
  move(node, address) {
    this.nodes.delete(keyOf(node.address));
    node.address = { ...node.address, ...address };
    this.nodes.set(keyOf(node.address), node);
  }

  /** Has a datagram arrive after `delay`. */
  inject(data, from, to = SERVER, delay = 0, ecn = 0) {
    const list = this.#travelling;
    const at = this.now + delay;
    let index = list.length;
    while (index > 0 && list[index - 1].at > at) index--;
    list.splice(index, 0, { at, data, from, to, ecn });
  }

  /** Runs until `done()`, and throws if that takes more than `limit` simulated milliseconds. */
  until(done, limit = 120_000) {
    if (!this.#run(done, this.now + limit)) throw new Error(`not done after ${limit} ms: ${done}`);
  }

  wait(milliseconds) {
    this.#run(() => false, this.now + milliseconds);
  }

  #run(done, end) {
    for (;;) {
      endTurn();
      for (const node of this.#all) {
        if (!node.woken && node.endpoint.deadline > this.now) continue;
        node.woken = false;
        node.endpoint.flush();
        endTurn();
      }
      if (done()) return true;
      if (this.#all.some((node) => node.woken)) continue;
      // A timer fires at the next whole millisecond, as a real one might.
      const timers = this.#all.map((node) => Math.max(Math.ceil(node.endpoint.deadline), Math.floor(this.now) + 1));
      const next = Math.min(this.#travelling[0]?.at ?? Infinity, ...timers);
      this.now = Math.min(next, end);
      if (next > end) return false;
      while (this.#travelling[0]?.at <= this.now) this.#deliver(this.#travelling.shift());
    }
  }

  #deliver({ data, from, to, ecn }) {
    const node = this.nodes.get(keyOf(to));
    // It is lent from the middle of a buffer that the next datagram overwrites.
    node?.endpoint.receive(input, 8, 8 + data.copy(input, 8), addressPair(node.own, from), ecn);
  }

  #addNode(address, way, members, Endpoint, options, tls) {
    const node = { address, own: address, woken: false, full: false };
    const commit = (addresses, length, segment, ecn) => {
      for (let at = 0; at < length; at += segment) {
        const data = Buffer.from(output.subarray(at, Math.min(length, at + segment)));
        this.#transmit(way, { data, from: node.address, to: addresses.remote(), ecn });
      }
    };
    const host = {
      output: { buffer: output, reserve: () => (node.full ? -1 : 0), commit },
      now: () => this.now,
      wake: () => (node.woken = true),
      idLength: 8,
      stampId() {},
      fillRandom: (bytes) => bytes.forEach((_, i) => (bytes[i] = this.random() * 256)),
      ...members,
    };
    node.endpoint = new Endpoint(host, { ...DEFAULT_QUIC_OPTIONS, ...options }, tls);
    this.#all.push(node);
    this.nodes.set(keyOf(address), node);
    return node;
  }

  #transmit(way, datagram) {
    const { now, random } = this;
    if (way.tap?.(datagram) === false) return;
    const { data, from, to, ecn } = datagram;
    if (data.length > way.mtu || random() < way.loss || (way.freeAt - now) * way.rate > way.queue) return;
    // The headers of UDP and IPv4 take 28 bytes of the rate.
    way.freeAt = Math.max(way.freeAt, now) + (data.length + 28) / way.rate;
    for (let copies = random() < way.duplication ? 2 : 1; copies > 0; copies--)
      this.inject(data, from, to, way.freeAt - now + way.delay + random() * way.jitter, ecn);
  }
}
