// What a peer that breaks the rules is told, and the bounds on what it can make a connection hold.
import test from 'ava';
import * as codes from '../../dist/core/quic/errors.js';
import { SERVER } from '../support/quic-link.js';
import { counted, deafen, encode, longPacket, newId, say, streamFrame } from './frames.js';
import { connect, connected, exchange, makeLink, pattern } from './peers.js';
import { plainTls } from './plain-tls.js';

const BYTE = Buffer.of(0);
const range = (count, make) => Array.from({ length: count }, (_, i) => make(i));
/** 2 ** 60 + 1, which a number cannot hold. */
const TOO_MANY = Buffer.from('d000000000000001', 'hex');

const OFFENCES = {
  FRAME_ENCODING_ERROR: {
    'an unknown frame': [0x1f],
    'a frame that is cut short': [0x0e, 0, 0, 50, BYTE],
    'an ACK whose first range goes below 0': [2, 0, 0, 0, 1],
    'an ACK whose second range goes below 0': [2, 1, 0, 1, 0, 0, 0],
    'an ACK with more ranges than bytes': [2, 1, 0, 2 ** 40, 0],
    'MAX_STREAMS above 2^60': [0x12, TOO_MANY],
    'STREAMS_BLOCKED above 2^60': [0x17, TOO_MANY],
    'an empty connection ID': [0x18, 5, 0, 0, Buffer.alloc(16)],
    'a connection ID that retires itself': newId(5, 6),
  },
  PROTOCOL_VIOLATION: {
    'an ACK of a packet that was never sent': [2, 5000, 0, 0, 0],
    'HANDSHAKE_DONE from a client': [0x1e],
    'NEW_TOKEN from a client': [7, counted(BYTE)],
    'retiring an ID that was never given': [0x19, 50],
    'another ID under a known number': newId(1),
  },
  CONNECTION_ID_LIMIT_ERROR: {
    'a fifth connection ID': newId(4),
    'retiring IDs faster than it acknowledges': range(20, (i) => newId(4 + i, 4 + i)),
  },
  STREAM_STATE_ERROR: {
    'data on a stream that the server has not opened': streamFrame(1, 0, BYTE),
    "data on the server's one-way stream": streamFrame(3, 0, BYTE),
    "a reset of the server's one-way stream": [4, 3, 0, 0],
    'STOP_SENDING for its own one-way stream': [5, 2, 0],
    'credit for its own one-way stream': [0x11, 2, 1000],
  },
  STREAM_LIMIT_ERROR: {
    'a 101st stream': streamFrame(400, 0, BYTE),
    'an 11th one-way stream': streamFrame(42, 0, BYTE),
    'a stream with a huge number': [4, 2 ** 61, 0, 0],
    'resetting streams and opening more without acknowledging': range(101, (i) => [4, 4 * i, 0, 0, 5, 4 * i, 0]),
  },
  FLOW_CONTROL_ERROR: {
    "data past a stream's window": streamFrame(0, 65_536, BYTE),
    'data at the largest offset': streamFrame(0, 2 ** 62, BYTE),
    "data past the connection's window": range(4, (i) => streamFrame(4 * i, 60_000, BYTE)),
    "a reset past a stream's window": [4, 0, 0, 70_000],
  },
  FINAL_SIZE_ERROR: {
    'data past the end': [streamFrame(0, 5, BYTE, true), streamFrame(0, 6, BYTE)],
    'an end before data that has come': [streamFrame(0, 5, BYTE), streamFrame(0, 2, BYTE, true)],
    'a reset with another size': [streamFrame(0, 5, BYTE, true), 4, 0, 0, 5],
  },
  CRYPTO_BUFFER_EXCEEDED: { 'handshake data far ahead': [6, 70_000, counted(BYTE)] },
};

for (const [code, cases] of Object.entries(OFFENCES))
  for (const [name, frames] of Object.entries(cases))
    test(`${name} closes the connection with ${code}`, (t) => {
      const { link, client, server } = connected({ server: { connectionWindow: 200_000 } });
      link.wait(100);
      say(client, frames);
      link.wait(25);
      t.like(server.reason, { by: 'us', application: false, code: codes[code] });
    });

test('harmless oddities are let pass', (t) => {
  const pair = connected();
  exchange(pair);
  const { link, client, server } = pair;
  say(client, 0x12, 2 ** 60, 0x10, 0, 0x14, 5, 0x1b, Buffer.alloc(8), streamFrame(0, 0, BYTE), 4, 0, 1, 10, 5, 0, 1);
  link.wait(100);
  t.deepEqual([server.reason, exchange(pair).received], [null, 1000]);
});

test('a peer that acknowledges packets before they can have arrived is caught', (t) => {
  const { link, client, server } = connected({ size: 1e9, client: { streamWindow: 16 << 20 } });
  const missed = deafen(link);
  client.open().send(1);
  link.until(() => missed.length > 5);
  link.down.tap = ({ data }) => (say(client, 2, data.readUInt16BE(9), 0, 0, data.readUInt16BE(9)), false);
  link.until(() => server.reason);
  t.like(server.reason, { code: codes.PROTOCOL_VIOLATION });
  t.true(server.connection.statistics().packetsSent < 400);
});

test('an ACK with hundreds of ranges is taken', (t) => {
  const pair = connected({ size: 2e6 });
  exchange(pair);
  const { link, client, server } = pair;
  const { largestAcked, skipped } = server.connection.spaces[2];
  const largest = largestAcked - ((largestAcked - skipped + 1) % 2);
  say(client, 2, largest, 0, 500, 0, Buffer.alloc(1000));
  link.wait(100);
  t.is(server.reason, null);
});

test('packets with gaps between them leave 32 ranges, and those below count as repeats', (t) => {
  const { link, client, server } = connected();
  const missed = deafen(link);
  const withheld = [];
  let count = 0;
  link.up.tap = (datagram) => ++count % 2 === 0 || (withheld.push(datagram), false);
  for (let i = 0; i < 400; i++) say(client, 1);
  link.wait(15);
  t.true(missed[0].data.length < 120);
  const before = server.connection.statistics().packetsReceived;
  for (const { data, from } of [withheld[0], withheld.at(-1), withheld.at(-1)]) link.inject(data, from);
  link.wait(1);
  t.is(server.connection.statistics().packetsReceived, before + 1);
});

test('bytes with gaps between them are kept up to 1,024 gaps, and the stream can still be completed', (t) => {
  const { link, client, server } = connected();
  deafen(link);
  for (let packet = 0; packet < 30; packet++)
    say(
      client,
      range(100, (i) => 1 + 200 * packet + 2 * i).map((offset) => streamFrame(2, offset, pattern(offset, 1))),
    );
  link.wait(15);
  const { reassembly, spaces } = server.connection;
  t.deepEqual([reassembly.gaps, reassembly.held], [1024, 4096]);
  t.is(spaces[2].received.largest, client.connection.spaces[2].nextNumber - 21);
  for (let offset = 0; offset < 6000; offset += 1000)
    say(client, streamFrame(2, offset, pattern(offset, 1000), offset === 5000));
  link.wait(15);
  t.like(
    [server.flows[0], reassembly],
    [
      { received: 6000, corrupt: false, ended: true },
      { gaps: 0, held: 0 },
    ],
  );
});

test('connections that hoard memory together are rationed, and another is still served', (t) => {
  const link = makeLink({ size: 300_000 });
  const hoarders = range(30, () => connect(link));
  link.wait(100);
  link.down.tap = ({ to }) => !hoarders.some(({ node }) => node.address === to);
  for (const { client } of hoarders)
    for (let id = 0; id < 400; id += 4)
      say(
        client,
        range(16, (page) => streamFrame(id, 1 + 4096 * page, BYTE)),
      );
  link.wait(15);
  const held = hoarders.reduce((sum, { server }) => sum + server.connection.reassembly.held, 0);
  t.true(held > 48 << 20 && held < 75 << 20, String(held));
  t.is(exchange(connect(link)).received, 300_000);
  link.server.endpoint.closeAll();
  link.wait(1);
});

test('a client that stops acknowledging leaves about 4 MiB waiting at most', (t) => {
  const wide = { streamWindow: 64 << 20, connectionWindow: 64 << 20 };
  const { link, client, server } = connected({ size: 1e9, client: wide, server: { initialWindow: 10_000 } });
  deafen(link);
  client.open().send(1);
  link.wait(1000);
  const { held } = server.connection.outflow.account;
  t.true(held >= 4 << 20 && held <= (4 << 20) + (128 << 10), String(held));
  server.connection.close(0);
  link.wait(1);
});

for (const [name, size, count] of [
  ['16 MiB', 60_000, 300],
  ['32,768 pieces', 1, 33_000],
])
  test(`writing ${name} for a peer that gives no credit closes the connection`, (t) => {
    const { link, server } = connected({ client: { connectionWindow: 0 } });
    const streams = [server.open(true).stream, server.open(true).stream];
    for (let i = 0; i < count; i++) streams[i % 2].write(pattern(0, size), 0, size, false);
    link.wait(1);
    t.like(server.reason, { code: codes.INTERNAL_ERROR, message: 'too much data is waiting for the peer' });
  });

test('at most 8,192 packets await acknowledgement, however large the window', (t) => {
  const { link, server } = connected({ server: { initialWindow: 10_000, pacing: false } });
  const missed = deafen(link);
  for (let i = 0; i < 9000; i++) {
    server.connection.ping();
    link.wait(0);
  }
  t.is(missed.length, 8192);
});

test('a flood of path challenges gets the last four answered', (t) => {
  const { link, client } = connected();
  const missed = deafen(link);
  say(
    client,
    range(100, (i) => [0x1a, Buffer.alloc(8, i + 1)]),
  );
  link.wait(15);
  t.is(missed.length, 1);
  const answered = range(100, (i) => i + 1).filter((i) => missed[0].data.includes(encode(0x1b, Buffer.alloc(8, i))));
  t.deepEqual(answered, [97, 98, 99, 100]);
});

test('a peer that keeps retiring our IDs is given 256 in all', (t) => {
  const { link, client, server } = connected();
  deafen(link);
  for (let sequence = 1; sequence < 256; sequence++) say(client, 0x19, sequence);
  link.wait(15);
  t.is(server.reason, null);
  say(client, 0x19, 256);
  link.wait(15);
  t.like(server.reason, { code: codes.PROTOCOL_VIOLATION });
});

test('a client that acknowledges no answer can have twice its limit of streams, and no more', (t) => {
  const { link, client, server } = connected({ size: 1, server: { maxBidirectionalStreams: 10 } });
  deafen(link);
  for (let id = 0; server.reason === null; id += 4) {
    say(client, streamFrame(id, 0, BYTE, true));
    link.wait(11);
  }
  t.like([server.flows, server.reason], [{ length: 20 }, { code: codes.STREAM_LIMIT_ERROR }]);
});

test('ten packets are held for keys that have yet to come', (t) => {
  const link = makeLink();
  let first;
  link.up.tap = (datagram) => void (first ??= datagram);
  link.connect({ onReady() {}, onFailure() {} });
  link.wait(0);
  const [to, from] = [first.data.subarray(6, 22), first.data.subarray(23, 31)];
  link.inject(longPacket({ to, from, number: 9 }), first.from);
  for (let number = 0; number < 50; number++) link.inject(longPacket({ type: 1, to, from, number }), first.from);
  link.wait(1);
  t.is(link.server.endpoint.deadlines.pop().receiver.held.length, 10);
});

test('forged packets are counted, and close the connection at the limit of the cipher', (t) => {
  const pair = connected({ tls: plainTls({ integrityLimit: 20 }) });
  const { link, server, node } = pair;
  const forgery = encode(Buffer.of(0x45), server.connection.localIds.first, Buffer.alloc(40));
  for (let i = 0; i < 20; i++) link.inject(forgery, node.address, SERVER);
  t.is(exchange(pair).received, 1000);
  t.like(server.connection.statistics(), { packetsUndecryptable: 20, keyUpdates: 0 });
  link.inject(forgery, node.address, SERVER);
  link.wait(1);
  t.like(server.reason, { code: codes.AEAD_LIMIT_REACHED });
});

test('a key that is worn out and cannot be changed closes the connection', (t) => {
  const { link, client, server } = connected({ tls: plainTls({ confidentialityLimit: 100 }) });
  const missed = deafen(link);
  while (server.reason === null) {
    say(client, 1);
    link.wait(30);
  }
  t.like(server.reason, { code: codes.AEAD_LIMIT_REACHED });
  t.true(missed.length < 150);
});

test('changing keys twice without waiting is an error', (t) => {
  const { link, client, server } = connected();
  deafen(link);
  for (let i = 0; i < 2; i++) {
    client.connection.phases.rotate();
    say(client, 1);
  }
  link.wait(15);
  t.like(server.reason, { code: codes.KEY_UPDATE_ERROR });
});
