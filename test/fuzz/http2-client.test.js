// The client's side of HTTP/2, with no socket, against a server that sends anything.
import test from 'ava';
import fc from 'fast-check';
import { Call } from '../../dist/core/client/call.js';
import { Multiplexer } from '../../dist/core/client/http2/multiplexer.js';
import { Session } from '../../dist/core/client/http2/session.js';
import { parseUrl } from '../../dist/core/client/origin.js';
import { ConnectionPool } from '../../dist/core/client/pool.js';
import { RequestBody } from '../../dist/core/client/request-body.js';
import { listRequestHead } from '../../dist/core/client/request-head.js';
import { DEFAULT_SETTINGS } from '../../dist/core/client/settings.js';
import { BodyStream } from '../../dist/core/http/body-stream.js';
import { Fields } from '../../dist/core/http/fields.js';
import { beginTurn, endTurn, onFault } from '../../dist/core/system/turn.js';
import { bytes, damaged, feed, runs, splits } from '../support/fuzz.js';
import { goAway, head, reset } from '../support/http2-backends.js';
import { END_STREAM, PREFACE, TYPES, frame, splitFrames, word } from '../support/http2-frames.js';

const DESTINATION = parseUrl('http://127.0.0.1:1/');
const faults = [];
onFault((error) => faults.push(error));

const record = (weight, kind, fields) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), back: fc.nat(2), ...fields }, { noNullPrototype: true }),
});
const actions = fc.array(
  fc.oneof(
    record(10, 'ask', { body: fc.constantFrom(null, 0, 5, 70_000, 'open'), grpc: fc.boolean(), reads: fc.boolean() }),
    record(2, 'write', { end: fc.boolean() }),
    record(1, 'cancel'),
    record(10, 'head', {
      status: fc.constantFrom('200', '200', '200', '204', '404', '100', '103', 'x'),
      fields: fc.subarray([
        ['content-length', '3'],
        ['a', 'b'],
      ]),
      end: fc.boolean(),
    }),
    record(8, 'data', { size: fc.constantFrom(0, 1, 3, 200), end: fc.boolean() }),
    record(2, 'trailers', { end: fc.boolean() }),
    record(2, 'reset', { code: fc.constantFrom(0, 2, 7, 8) }),
    record(4, 'window', {
      whole: fc.boolean(),
      increment: fc.constantFrom(1, 100, 20_000, 70_000, 70_000, 0, 2 ** 31 - 1),
    }),
    record(2, 'settings', {
      setting: fc.constantFrom([4, 0], [4, 10], [4, 100_000], [1, 0], [3, 1], [3, 0], [6, 100]),
    }),
    record(1, 'goAway'),
    record(1, 'raw', {
      type: fc.nat(11),
      flags: fc.nat(63),
      whole: fc.boolean(),
      payload: fc.uint8Array({ maxLength: 9 }),
    }),
  ),
  { maxLength: 30, size: 'max' },
);

/** The server's frame for an action, which mostly names one of the latest streams. */
function toFrame(action, lastId) {
  const id = Math.max(1, lastId - 2 * action.back);
  const ending = action.end ? END_STREAM : 0;
  return {
    head: () => head(id, [[':status', action.status], ...action.fields], ending),
    data: () => frame('DATA', ending, id, 'd'.repeat(action.size)),
    trailers: () => head(id, [['a', 'b']], ending),
    reset: () => reset(id, action.code),
    window: () => frame('WINDOW_UPDATE', 0, action.whole ? 0 : id, word(action.increment)),
    settings: () => frame('SETTINGS', 0, 0, [0, action.setting[0], ...word(action.setting[1])]),
    goAway: () => goAway(id),
    raw: () => frame(action.type, action.flags, action.whole ? 0 : id, action.payload),
  }[action.kind]();
}

/** A client with one connection. A call that would need another waits until `close` cancels it. */
function runClient() {
  const [output, calls] = [[], []];
  const transport = { buffered: 0, ended: false, tls: () => null, awaitDrain() {} };
  transport.write = (data, length) => void (transport.ended || output.push(Buffer.from(data.subarray(0, length))));
  transport.close = transport.destroy = () => void (transport.ended = true);
  const pool = new ConnectionPool(DESTINATION.origin, DEFAULT_SETTINGS, null);
  pool.resolver.resolve = () => {};
  pool.http2 = new Multiplexer(pool, { ratio: 100, maxStreams: 4 });
  function turn(work) {
    beginTurn();
    try {
      work();
    } finally {
      endTurn();
    }
    if (faults.length > 0) throw faults.splice(0)[0];
  }
  const receive = (buffer, start, end) => turn(() => transport.sink.onData(buffer, start, end));
  const session = new Session(pool.http2.shared, transport, '');
  receive(frame('SETTINGS', 0, 0), 0, 9);
  output.splice(0, 1, output[0].subarray(PREFACE.length));

  function ask({ body, grpc, reads }) {
    const source = body === 'open' ? new BodyStream() : body === null ? null : Buffer.alloc(body);
    const seen = { source, answers: 0, finishes: 0, endings: 0, size: 0, length: -1, cancelled: false };
    const sink = {
      write: (chunk) => (seen.size += chunk.length) && reads,
      end: () => void (seen.endings++, (seen.whole = true)),
      abort: () => void seen.endings++,
    };
    const listener = {
      onInformation() {},
      onFailure: () => void (seen.answers++, seen.endings++),
      onResponse({ contentLength }, content) {
        Object.assign(seen, { answers: seen.answers + 1, length: content === null ? -1 : contentLength });
        if (content instanceof BodyStream) return (seen.stream = content).read(sink);
        if (content !== null) sink.write(content);
        sink.end();
      },
    };
    const storage = { directory: '', threshold: Infinity };
    seen.call = new Call(listener, 'POST', source === null ? null : new RequestBody(source, -1, storage));
    Object.assign(seen.call, { isGrpc: grpc, onFinish: () => seen.finishes++ });
    seen.call.send(pool, listRequestHead('POST', DESTINATION, new Fields(), source !== null, true));
    calls.push(seen);
  }
  function cancel(seen) {
    if (seen === undefined || seen.finishes > 0) return;
    seen.cancelled = true;
    seen.call.cancel();
  }
  return {
    receive,
    lastId: () => session.lastId,
    takeFrames: () => splitFrames(Buffer.concat(output.splice(0))),
    /** Does what an action of the client's own says. It returns false for one of the server's. */
    act(action) {
      const { source } = calls.at(-1 - action.back) ?? {};
      if (action.kind === 'ask') turn(() => ask(action));
      else if (action.kind === 'cancel') turn(() => cancel(calls.at(-1 - action.back)));
      else if (action.kind !== 'write') return false;
      else if (source instanceof BodyStream)
        turn(() => (action.end ? source.end() : source.write(Buffer.alloc(30_000))));
      return true;
    },
    /** Gives what is wrong with the way that the calls ended, or null. */
    close() {
      turn(() => transport.sink.onClose(null));
      const stranded = calls.some(({ call, finishes }) => finishes === 0 && call.connection.id !== 0);
      turn(() => calls.forEach(cancel));
      for (const { stream } of calls) for (let count = 0; count < 30; count++) turn(() => stream?.resume());
      pool.close();
      if (stranded || pool.active !== 0 || session.streams.size !== 0) return 'a call outlived its connection';
      for (const { answers, finishes, endings, cancelled, whole, length, size } of calls) {
        if (finishes !== 1 || answers > 1 || endings > 1 || (!cancelled && endings === 0)) return 'not one ending';
        if (whole && size !== 0 && length !== -1 && size !== length) return 'a body of the wrong length passed';
      }
      return null;
    },
  };
}

/** What RFC 9113 forbids a client to send, or null. */
function findViolation(talk) {
  const [credit, ended, closed] = [new Map(), new Set(), new Set()];
  const add = (id, amount) => credit.set(id, (credit.get(id) ?? 0) + amount).get(id);
  let [initial, lastId, goneAway] = [65_535, -1, false];
  for (const { sent, received } of talk) {
    if (sent?.type === TYPES.WINDOW_UPDATE && sent.payload.length === 4)
      add(sent.id, sent.payload.readUInt32BE() & 0x7fffffff);
    if (sent?.type === TYPES.SETTINGS && sent.payload.length === 6 && sent.payload.readUInt16BE() === 4)
      initial = sent.payload.readUInt32BE(2);
    if (sent?.type === TYPES.RST_STREAM) closed.add(sent.id);
    goneAway ||= sent?.type === TYPES.GOAWAY;
    for (const { type, flags, id, payload } of received) {
      if (closed.has(id) && id !== 0) return `a frame on the closed stream ${id}`;
      if (type === TYPES.HEADERS && (id <= lastId || goneAway)) return 'a stream that may not be opened';
      if (type === TYPES.HEADERS) lastId = id;
      if (id > Math.max(0, lastId)) return 'a frame on an idle stream';
      if (type === TYPES.RST_STREAM) closed.add(id);
      if (type === TYPES.DATA && ended.has(id)) return 'DATA after the end';
      if (type <= TYPES.HEADERS && flags & END_STREAM) ended.add(id);
      if (
        type === TYPES.DATA &&
        payload.length > 0 &&
        (add(0, -payload.length) < -65_535 || add(id, -payload.length) < -initial)
      )
        return 'DATA past a window';
    }
  }
  return null;
}

test('whatever frames a server sends, and however they are split, the client is lawful and each call ends once', (t) => {
  const types = new Set();
  fc.assert(
    fc.property(actions, splits, (list, lengths) => {
      const client = runClient();
      const talk = list.map((action) => {
        const sent = client.act(action) || client.lastId() === -1 ? null : toFrame(action, client.lastId());
        if (sent !== null) feed(sent, lengths, client.receive);
        return { sent: sent && splitFrames(sent)[0], received: client.takeFrames() };
      });
      t.deepEqual([findViolation(talk), client.close()], [null, null]);
      for (const { received } of talk) for (const { type } of received) types.add(type);
    }),
    runs(400),
  );
  t.true(['DATA', 'HEADERS', 'RST_STREAM', 'GOAWAY'].every((name) => types.has(TYPES[name])));
});

test('damaged frames, many to a read, never throw or leave a call open', (t) => {
  const isOwn = ({ kind }) => ['ask', 'write', 'cancel'].includes(kind);
  const wire = actions.map((list) =>
    Buffer.concat(list.filter((action) => !isOwn(action)).map((action) => toFrame(action, 5))).toString('latin1'),
  );
  const lengthsOfReads = fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 });
  fc.assert(
    fc.property(actions, damaged(wire, ['\0', '\xff', '\x80']), lengthsOfReads, (list, text, lengths) => {
      const client = runClient();
      const own = list.filter(isOwn);
      for (const body of [null, 70_000, 'open']) client.act({ kind: 'ask', body, reads: true });
      feed(bytes(text), lengths, (...piece) => {
        client.receive(...piece);
        if (own.length > 0) client.act(own.pop());
      });
      t.is(client.close(), null);
    }),
    runs(400),
  );
});
