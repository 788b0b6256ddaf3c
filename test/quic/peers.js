// A small application for the transport's tests. Each stream sends a numbered pattern, and checks the one that comes.
import { onFault } from '../../dist/core/system/turn.js';
import { Link } from '../support/quic-link.js';
import { plainTls } from './plain-tls.js';

// The transport turns an exception into a closed connection, which must not pass for the close that a test expects.
export const faults = [];
onFault((error) => {
  faults.push(error);
  process.nextTick(() => {
    throw error;
  });
});

/** Its length is prime, so that a byte in the wrong place is seen. */
const PERIOD = 65_521;
const PATTERN = Buffer.alloc(2 * PERIOD + 65_536).map((_, i) => Math.imul(i % PERIOD, 0x9e3779b1) >>> 24);
export const pattern = (offset, length) => PATTERN.subarray(offset % PERIOD, (offset % PERIOD) + length);

class Flow {
  received = 0;
  ended = false;
  closed = false;
  corrupt = false;
  /** While it is set, what comes is not consumed. */
  paused = false;
  resetWith = null;
  stoppedWith = null;
  written = 0;
  size = -1;

  constructor(peer, stream) {
    Object.assign(this, { peer, stream });
    stream.sink = this;
    peer.flows.push(this);
  }

  /** Sends this many bytes as room allows, and then ends. */
  send(size) {
    this.size = size;
    this.onWindow();
    return this;
  }

  resume() {
    this.paused = false;
    this.stream.consume(this.received);
  }

  onData(buffer, start, end, last) {
    this.corrupt ||= this.ended || !buffer.subarray(start, end).equals(pattern(this.received, end - start));
    this.received += end - start;
    this.ended = last;
    if (!this.paused) this.stream.consume(end - start);
    if (last && this.size < 0 && (this.stream.id & 2) === 0) this.peer.answer?.(this);
  }

  onWindow() {
    if (this.size < 0) return;
    this.peer.sending.add(this);
    this.peer.connection.awaitRoom();
  }

  onReset(code) {
    this.resetWith = code;
  }

  onStopSending(code) {
    this.stoppedWith = code;
    this.peer.sending.delete(this);
  }

  onClose() {
    this.closed = true;
  }
}

class Peer {
  flows = [];
  sending = new Set();
  reason = null;
  allowedMore = 0;
  completions = 0;
  /** Called with each flow that the other end opens, and with each of those whose request has ended. */
  greet = null;
  answer = null;

  constructor(connection) {
    this.connection = connection;
    connection.sink = this;
  }

  open(oneWay = false) {
    const stream = this.connection.openStream(oneWay);
    return stream && new Flow(this, stream);
  }

  onStream(stream) {
    const flow = new Flow(this, stream);
    this.greet?.(flow);
  }

  onPull() {
    const { connection, sending } = this;
    for (const flow of sending) {
      if (connection.room <= 0) return connection.awaitRoom();
      const length = Math.max(0, Math.min(flow.size - flow.written, flow.stream.window, connection.room, PERIOD));
      flow.stream.write(pattern(flow.written, length), 0, length, (flow.written += length) === flow.size);
      sending.delete(flow);
      if (flow.written < flow.size && flow.stream.window > 0) sending.add(flow);
    }
  }

  onStreamsAllowed() {
    this.allowedMore++;
  }

  onHandshakeComplete() {
    this.completions++;
  }

  onClose(reason) {
    if (this.reason !== null) throw new Error('a connection closed twice');
    this.reason = reason;
  }
}

/** A link whose server answers each request with `size` bytes. `link.accepted` has the server's peers. */
export function makeLink({ size = 1000, tls = plainTls(), host, ...settings } = {}) {
  const accepted = [];
  const accept = (connection) =>
    accepted.push(Object.assign(new Peer(connection), { answer: (flow) => flow.send(size) }));
  return Object.assign(new Link({ tls, host: { accept, ...host }, ...settings }), { accepted });
}

/** Tries to connect. Returns `{ client, node }` or `{ failure, node }`. */
export function attempt(link, node = link.addClient()) {
  const result = { node };
  const onReady = (connection) => (result.client = new Peer(connection));
  link.connect({ onReady, onFailure: (reason) => (result.failure = reason) }, node);
  link.until(() => result.client ?? result.failure);
  return result;
}

/** Connects, and waits until both ends know it. */
export function connect(link, node) {
  const count = link.accepted.length;
  const result = attempt(link, node);
  if (result.failure) throw new Error(`the handshake failed: ${result.failure.message}`);
  link.until(() => link.accepted.length > count && result.client.connection.handshake.confirmed);
  return { ...result, link, server: link.accepted[count] };
}

export const connected = (settings) => connect(makeLink(settings));

/** Sends a request of `size` bytes, and returns its flow once the stream has closed. */
export function exchange({ link, client }, size = 10) {
  const flow = client.open().send(size);
  link.until(() => flow.closed || client.reason, 600_000);
  return flow;
}
