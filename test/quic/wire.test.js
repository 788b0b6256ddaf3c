// The encodings, against the examples of RFC 9000, and the small structures, against simple models.
import test from 'ava';
import fc from 'fast-check';
import { Deadlines } from '../../dist/core/quic/endpoint/deadlines.js';
import { QuicError, TRANSPORT_PARAMETER_ERROR } from '../../dist/core/quic/errors.js';
import { Ranges } from '../../dist/core/quic/ranges.js';
import { Received } from '../../dist/core/quic/recovery/received.js';
import { AckFrame } from '../../dist/core/quic/wire/ack-frame.js';
import { Header, expandPacketNumber } from '../../dist/core/quic/wire/header.js';
import { Parameters, decodeParameters, encodeParameters } from '../../dist/core/quic/wire/parameters.js';
import { Reader, varintSize } from '../../dist/core/quic/wire/varint.js';
import { bytes, damaged, runs } from '../support/fuzz.js';
import { counted, deafen, encode, longPacket, newId, say, streamFrame } from './frames.js';
import { connect, connected, exchange, faults, makeLink, pattern } from './peers.js';

const readerOf = (buffer) => new Reader(7).over(buffer, 0, buffer.length);
const hex = (text) => Buffer.from(text, 'hex');
const octets = (buffer) => buffer.toString('latin1');
const ID = Buffer.alloc(8, 1);

function check(t, count, ...property) {
  t.notThrows(() => fc.assert(fc.property(...property), runs(count)));
}

test('integers read as in appendix A.1, and those beyond 53 bits round up', (t) => {
  t.deepEqual(
    ['9d7f3e7d', '7bbd', '25', '4025'].map((text) => readerOf(hex(text)).varint()),
    [494_878_333, 15_293, 37, 37],
  );
  const excess = BigInt(readerOf(hex('c2197c5eff14e88c')).varint()) - 151_288_809_941_952_652n;
  t.true(excess >= 0n && excess < 1024n);
  t.deepEqual(encode(readerOf(hex('ffffffffffffffff')).varint()), hex('ffffffffffffffff'));
  t.throws(() => readerOf(hex('9d7f3e')).varint(), { instanceOf: QuicError });
});

test('an integer comes back as it was written', (t) => {
  const sized = fc.oneof(fc.nat(70), fc.nat(17_000), fc.nat(), fc.maxSafeNat());
  check(
    t,
    300,
    sized,
    (value) => readerOf(encode(value)).varint() === value && encode(value).length === varintSize(value),
  );
});

test('a packet number is found from its low bytes', (t) => {
  t.is(expandPacketNumber(0x9b32, 2, 0xa82f30eb), 0xa82f9b32);
  check(
    t,
    300,
    fc.nat(2 ** 31 - 1),
    fc.nat(255),
    fc.integer({ min: -127, max: 127 }),
    fc.nat(3),
    (low, high, step, size) => {
      const expected = high * 2 ** 31 + low;
      const number = Math.max(0, expected + step * 256 ** size);
      return expandPacketNumber(number % 256 ** (size + 1), size + 1, expected) === number;
    },
  );
});

test('ranges agree with a set', (t) => {
  check(t, 200, fc.array(fc.tuple(fc.nat(60), fc.integer({ min: 1, max: 8 })), { maxLength: 20 }), (list) => {
    const [ranges, set] = [new Ranges(), new Set()];
    for (const [start, length] of list) {
      const [touches, count] = [ranges.touches(start, start + length), ranges.count];
      ranges.add(start, start + length);
      for (let i = 0; i < length; i++) set.add(start + i);
      if (touches === ranges.count > count) return false;
    }
    const all = Array.from({ length: 70 }, (_, i) => i);
    const starts = all.filter((i) => set.has(i) && !set.has(i - 1));
    return ranges.count === starts.length && all.every((i) => ranges.has(i) === set.has(i));
  });
});

test('an ACK frame tells exactly what has come', (t) => {
  check(t, 200, fc.uniqueArray(fc.nat(60), { minLength: 1, maxLength: 40 }), fc.nat(3), (numbers, ecn) => {
    const [received, buffer] = [new Received(), Buffer.alloc(200)];
    for (const number of numbers) received.add(number, true, true, ecn, 0);
    const reader = new Reader(7).over(buffer, 1, received.writeAck(buffer, 0, buffer.length, 2));
    const ack = new AckFrame().read(reader, buffer[0] === 3);
    const told = Array.from({ length: 62 }, (_, i) => i).every((i) => ack.has(i) === numbers.includes(i));
    return told && reader.at === reader.end && ack.delay === 250 && (ecn === 0 || ack.marks[ecn] === numbers.length);
  });
});

test('deadlines come up in order', (t) => {
  check(t, 200, fc.array(fc.tuple(fc.nat(15), fc.option(fc.nat(99))), { maxLength: 60, size: 'max' }), (steps) => {
    const deadlines = new Deadlines();
    const items = Array.from({ length: 16 }, () => ({ heapIndex: -1, heapTime: Infinity, due: Infinity }));
    for (const [index, time] of steps) {
      const item = items[index];
      item.due = time === null ? Infinity : Math.min(item.due, time);
      if (time === null) deadlines.remove(item);
      else deadlines.advance(item, time);
    }
    const times = items.map(({ due }) => due).sort((a, b) => a - b || 0);
    return times.every((time) => deadlines.first === time && (time === Infinity || deadlines.pop().due === time));
  });
});

const DECLARED = Object.assign(new Parameters(), { idleTimeout: 30_000, maxData: 2 ** 40, sourceId: ID, retryId: ID });

test('transport parameters come back as they were written, and unknown ones are passed over', (t) => {
  t.deepEqual(decodeParameters(encode(27, counted(ID), encodeParameters(DECLARED), 0x0c, 0), true), DECLARED);
});

for (const [name, fields, fromServer = true] of [
  ['repeat one', [1, 1, 5, 1, 1, 5]],
  ['take datagrams below 1,200 bytes', [3, 2, 1199]],
  ['have an exponent above 20', [0x0a, 1, 21]],
  ['delay for 2^14 ms', [0x0b, 4, 2 ** 14]],
  ['take one connection ID', [0x0e, 1, 1]],
  ['allow over 2^60 streams', [8, 8, hex('d000000000000001')]],
  ['have bytes after a number', [1, 2, 5, 5]],
  ['give a flag a value', [0x0c, 1, 0]],
  ['are cut short', [1, 4, 5]],
  ['have a short reset token', [2, counted(ID)]],
  ['have a preferred address without an ID', [0x0d, counted(Buffer.alloc(42))]],
  ["are a server's, from a client", [0, counted(ID)], false],
])
  test(`transport parameters that ${name} are refused`, (t) => {
    t.is(t.throws(() => decodeParameters(encode(fields), fromServer)).code, TRANSPORT_PARAMETER_ERROR);
  });

test('damaged transport parameters are read or refused', (t) => {
  check(t, 500, damaged(fc.constant(octets(encodeParameters(DECLARED)))), (text) => {
    try {
      return decodeParameters(bytes(text), true).maxDatagramSize >= 1200;
    } catch (error) {
      return error.code === TRANSPORT_PARAMETER_ERROR;
    }
  });
});

const packets = fc.record({
  type: fc.nat(3),
  version: fc.constantFrom(1, 1, 1, 0, 2),
  token: fc.constantFrom(encode(), ID),
});

test('the parts of a damaged header lie in order within its datagram', (t) => {
  const valid = packets.map((fields) => octets(longPacket({ to: ID, size: 0, ...fields })));
  check(t, 1000, damaged(valid, ['\xff\xff', '\x40']), fc.nat(70), (text, cut) => {
    const header = new Header();
    const end = 1 + Math.min(cut, text.length);
    if (!header.read(bytes(`\xff${text}\xff\xff`), 1, end, 8)) return true;
    const long = [header.sourceAt, header.sourceEnd, header.tokenAt, header.tokenEnd];
    const parts = [1, header.destinationAt, header.destinationEnd, ...(header.type === 4 ? [] : long)];
    if (header.type <= 2) parts.push(header.numberAt);
    return [...parts, header.end, end].every((at, i, all) => i === 0 || all[i - 1] <= at);
  });
});

const number = fc.oneof(
  { weight: 6, arbitrary: fc.nat(12) },
  fc.nat(70_000),
  fc.constantFrom(2 ** 32, 2 ** 53, 2 ** 62),
);
const stream = fc.oneof({ weight: 12, arbitrary: fc.constantFrom(0, 2, 4, 6, 8) }, number);
const frame = fc.oneof(
  fc
    .tuple(stream, number, fc.nat(9), fc.boolean())
    .map(([id, at, size, last]) => streamFrame(id, at, pattern(0, size), last)),
  fc.tuple(fc.constant(4), stream, number, number),
  fc.tuple(fc.constantFrom(5, 0x11, 0x15), stream, number),
  fc.tuple(fc.constantFrom(0x10, 0x12, 0x13, 0x14, 0x16, 0x19), number),
  fc.tuple(fc.constant(2), fc.nat(4), number, fc.constant(0), fc.nat(1)),
  fc.tuple(fc.constant(3), fc.nat(4), number, fc.constant([0, 0]), number, fc.nat(1), number),
  fc.tuple(fc.constant(6), number, fc.constant(counted(ID))),
  fc.tuple(fc.nat(8), fc.nat(5)).map(([step, below]) => newId(4 + step, below + Math.max(0, step - 1))),
  fc.tuple(fc.constantFrom(0x1a, 0x1b), fc.constant(ID)),
);
const frames = fc.array(frame, { minLength: 1, maxLength: 3 }).map((list) => octets(encode(list)));
const payload = fc.oneof({ weight: 5, arbitrary: frames }, damaged(frames));

/** Whatever was said, nothing was thrown, and in the end nothing is left. */
function endsClean(link) {
  link.up.tap = link.down.tap = () => false;
  link.wait(200_000);
  const { connectionCount, handshakes, deadline } = link.server.endpoint;
  return faults.length + connectionCount + handshakes + link.tls.ledger.live === 0 && deadline === Infinity;
}

test('a connection that is fed hostile frames, from changing addresses, goes on or closes cleanly', (t) => {
  const steps = fc.array(fc.tuple(payload, fc.constantFrom(0, 1, 30, 4000), fc.constantFrom(0, 0, 0, 1, 2)), {
    maxLength: 12,
  });
  check(t, 150, steps, fc.boolean(), fc.boolean(), (list, deaf, fromServer) => {
    const { link, client, server, node } = connected({ size: 9000 });
    client.open().send(1);
    if (deaf) deafen(link);
    for (const [text, pause, place] of list) {
      const speaker = fromServer ? server : client;
      link.move(node, { port: 40_000 + place });
      if (speaker.connection.open) say(speaker, bytes(text));
      link.wait(pause);
    }
    return endsClean(link);
  });
});

test('a server that is fed hostile first datagrams answers each with little, and still serves', (t) => {
  const hello = fc
    .tuple(fc.nat(3), fc.uint8Array({ maxLength: 30 }))
    .map(([at, data]) => [6, at, counted(encode(0, data.length, Buffer.from(data)))]);
  const content = fc.oneof(payload.map(bytes), hello);
  const valid = fc
    .tuple(packets, content, fc.nat(3))
    .map(([fields, frames, number]) => octets(longPacket({ to: ID, frames, number, ...fields })));
  check(t, 80, fc.array(fc.oneof(valid, damaged(valid)), { maxLength: 6 }), (list) => {
    const link = makeLink();
    let excess = 0;
    link.down.tap = ({ data }) => (excess += data.length);
    for (const text of list) {
      excess -= 3 * text.length;
      link.inject(bytes(text), { address: '203.0.113.9', port: 5000 });
      link.wait(400);
    }
    return excess <= 0 && exchange(connect(link)).received === 1000 && endsClean(link);
  });
});

test('a stream is put together from overlapping frames in any order', (t) => {
  const SIZE = 10_000;
  const tiles = Array.from({ length: 10 }, (_, i) => [1000 * i, 1000]);
  const extras = fc.array(fc.tuple(fc.nat(SIZE), fc.nat(1100)), { maxLength: 15 });
  const orders = extras.chain((more) => fc.shuffledSubarray([...tiles, ...more], { minLength: 10 + more.length }));
  check(t, 60, orders, (parts) => {
    const { link, client, server } = connected();
    for (const [at, wanted] of parts) {
      const size = Math.min(wanted, SIZE - at);
      say(client, streamFrame(2, at, pattern(at, size), at + size === SIZE));
    }
    link.wait(15);
    const [{ received, corrupt, closed }] = server.flows;
    return received === SIZE && !corrupt && closed && server.connection.reassembly.held === 0;
  });
});

test('a connection survives any datagram that names it but is not genuine', (t) => {
  const pair = connected();
  const { link, server, node } = pair;
  const id = server.connection.localIds.first;
  const start = fc.oneof(
    fc.nat(127).map((first) => encode(Buffer.of(first), id)),
    packets.map((fields) => longPacket({ to: id, size: 0, ...fields })),
  );
  check(t, 300, start, fc.uint8Array({ maxLength: 60 }), (head, rest) => {
    link.inject(Buffer.concat([head, rest]), node.address);
    link.wait(1);
    return server.reason === null;
  });
  t.is(exchange(pair).received, 1000);
});
