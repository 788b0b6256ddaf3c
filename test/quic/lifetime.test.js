// How connections begin, move and end.
import test from 'ava';
import * as codes from '../../dist/core/quic/errors.js';
import { Header } from '../../dist/core/quic/wire/header.js';
import { SERVER } from '../support/quic-link.js';
import { counted, deafen, encode, longPacket, newId, say, streamFrame } from './frames.js';
import { attempt, connect, connected, exchange, makeLink, pattern } from './peers.js';
import { plainTls } from './plain-tls.js';

const STRANGER = { address: '203.0.113.9', port: 5000 };
const ID = Buffer.alloc(8, 1);
const total = (datagrams) => datagrams.reduce((sum, { data }) => sum + data.length, 0);
const isRetry = ({ data }) => data[0] >= 0xf0;

/** Lists what passes one way. */
function record(way, filter = () => true) {
  const seen = [];
  way.tap = (datagram) => seen.push(datagram) && filter(datagram, seen.length);
  return seen;
}

/** What a new server answers to one datagram. */
function answersTo(datagram, settings, from = STRANGER) {
  const link = makeLink(settings);
  const answers = record(link.down);
  link.inject(datagram, from);
  link.wait(1);
  return Object.assign(answers, { link });
}

test('a handshake takes one round trip, and every datagram with an Initial packet of the client is full', (t) => {
  const link = makeLink();
  const sent = record(link.up);
  attempt(link);
  t.is(link.now, 20);
  t.deepEqual(
    sent.map(({ data }) => data.length),
    [1200, 1200],
  );
});

test('a handshake survives the loss of any of its first datagrams', (t) => {
  for (let lost = 0; lost < 256; lost++) {
    const link = makeLink({ tls: plainTls({ certificate: 6000 }) });
    record(link.up, (_, count) => count > 4 || (lost & (1 << (count - 1))) === 0);
    record(link.down, (_, count) => count > 4 || (lost & (8 << count)) === 0);
    t.is(exchange(connect(link)).received, 1000, `pattern ${lost}`);
  }
});

test('a request that overtakes the end of the handshake is held, and not sent twice', (t) => {
  const link = makeLink();
  record(link.up, (datagram, count) => count !== 2 || (link.inject(datagram.data, datagram.from, SERVER, 15), false));
  const { client } = attempt(link);
  t.is(exchange({ link, client }).received, 1000);
  t.is(client.connection.statistics().streamBytesResent, 0);
});

for (const amplificationLimit of [3, 5])
  test(`an unproven address is sent at most ${amplificationLimit} times what it sent`, (t) => {
    const link = makeLink({ tls: plainTls({ certificate: 20_000 }), server: { amplificationLimit } });
    record(link.up, (_, count) => count === 1);
    const answers = record(link.down);
    t.like(attempt(link).failure ?? {}, { by: 'timeout' });
    t.is(total(answers), 1200 * amplificationLimit);
    link.wait(30_000);
    t.is(link.server.endpoint.connectionCount, 0);
  });

test('Retry costs a round trip, and a token from an earlier connection saves it for an hour', (t) => {
  const link = makeLink({ server: { retry: true } });
  const answers = record(link.down);
  const node = link.addClient();
  const retries = () => {
    answers.length = 0;
    t.is(exchange(connect(link, node)).received, 1000);
    return answers.filter(isRetry).length;
  };
  t.is(retries(), 1);
  link.move(node, { port: 40_001 });
  t.is(retries(), 0);
  link.move(node, { address: '198.51.100.99' });
  t.is(retries(), 1);
  link.wait(3_601_000);
  t.is(retries(), 1);
});

for (const [name, spoil] of Object.entries({
  'from another port': (link, node) => link.move(node, { port: 1234 }),
  'after ten seconds': (link) => link.startServer({ retry: true }, { wallClock: () => 1.7e12 + 10_100 }),
  'under another secret': (link) => link.startServer({ retry: true }, { secret: Buffer.alloc(32) }),
}))
  test(`a Retry's token is refused ${name}`, (t) => {
    const link = makeLink({ server: { retry: true } });
    const node = link.addClient();
    link.up.tap = (datagram) => {
      if (link.now !== 20) return;
      spoil(link, node);
      datagram.from = node.address;
    };
    t.like(attempt(link, node).failure, { by: 'peer', code: codes.INVALID_TOKEN });
  });

test('a client ignores a Retry whose tag is wrong', (t) => {
  const link = makeLink({ server: { retry: true } });
  link.down.tap = ({ data }) => void (data[data.length - 1] ^= 1);
  t.like(attempt(link).failure, { by: 'timeout' });
});

test('a flood of first packets is met with Retry, and an honest client still gets in', (t) => {
  const link = makeLink({ server: { retryAbove: 20 } });
  const answers = record(link.down);
  for (let i = 0; i < 200; i++) link.inject(longPacket({ to: Buffer.alloc(8, i) }), { ...STRANGER, port: 5000 + i });
  link.wait(1);
  t.deepEqual([link.server.endpoint.connectionCount, answers.filter(isRetry).length], [20, 180]);
  t.is(exchange(connect(link)).received, 1000);
  link.wait(31_000);
  t.deepEqual([link.server.endpoint.handshakes, link.tls.ledger.live], [0, 0]);
});

test('the host may refuse, drop or ask for a Retry, and too many handshakes are refused', (t) => {
  const refused = { by: 'peer', code: codes.CONNECTION_REFUSED };
  t.like(attempt(makeLink({ host: { admit: () => 'refuse' } })).failure, refused);
  t.like(attempt(makeLink({ host: { admit: () => 'drop' } })).failure, { by: 'timeout' });
  t.true(isRetry(answersTo(longPacket({ to: ID }), { host: { admit: () => 'retry' } })[0]));
  t.like(attempt(answersTo(longPacket({ to: ID }), { server: { maxHandshakes: 1 } }).link).failure, refused);
});

for (const [name, datagram, from] of [
  ['is shorter than 1,200 bytes', longPacket({ to: ID, size: 1199 })],
  ['has an ID of 7 bytes', longPacket({ to: ID.subarray(1) })],
  ['has an ID of 21 bytes', longPacket({ to: Buffer.alloc(21) })],
  ['does not decrypt', longPacket({ to: ID, key: 'another' })],
  ['is a Handshake packet', longPacket({ to: ID, type: 2 })],
  ['negotiates a version itself', longPacket({ to: ID, version: 0 })],
  ['is short and of another version', longPacket({ to: ID, version: 2, size: 1199 })],
  ["comes from DNS's port", longPacket({ to: ID }), { ...STRANGER, port: 53 }],
])
  test(`a first datagram that ${name} gets no answer and leaves nothing`, (t) => {
    const { length, link } = answersTo(datagram, {}, from);
    const { connectionCount, deadline } = link.server.endpoint;
    t.deepEqual([length, connectionCount, deadline, link.tls.ledger.live], [0, 0, Infinity, 0]);
  });

for (const [name, packet, code] of [
  ['a STREAM frame', { frames: streamFrame(0, 0, ID) }, codes.PROTOCOL_VIOLATION],
  ['reserved bits', { bits: 0x08 }, codes.PROTOCOL_VIOLATION],
  ['handshake data 64 KiB ahead', { frames: [6, 65_536, counted(ID)] }, codes.CRYPTO_BUFFER_EXCEEDED],
  ['an ACK of nothing', { frames: [2, 0, 0, 0, 0] }, codes.PROTOCOL_VIOLATION],
])
  test(`an Initial packet with ${name} is refused, and nothing is kept`, (t) => {
    const answers = answersTo(longPacket({ to: ID, ...packet }));
    const [{ data }] = answers;
    const header = new Header();
    header.read(data, 0, data.length, 8);
    t.deepEqual(data.subarray(header.numberAt + 2, header.numberAt + 4), encode(0x1c, code));
    t.is(answers.link.server.endpoint.deadline, Infinity);
  });

test('another version is answered with ours, whatever the length of its IDs', (t) => {
  const [to, from] = [Buffer.alloc(200, 3), Buffer.alloc(30, 4)];
  const [{ data }] = answersTo(longPacket({ to, from, version: 0x6b3343cf }));
  t.deepEqual(
    data.subarray(1, -4),
    Buffer.concat([Buffer.of(0, 0, 0, 0, 30), from, Buffer.of(200), to, Buffer.of(0, 0, 0, 1)]),
  );
});

test('a client gives up on a list of versions only if ours is not in it', (t) => {
  const outcome = (version) => {
    const link = makeLink();
    link.up.tap = ({ data }) => void data.writeUInt32BE(9, 1);
    link.down.tap = ({ data }) => void data.writeUInt32BE(version, data.length - 8);
    return attempt(link).failure;
  };
  t.like(outcome(2), { message: 'the server does not speak QUIC version 1' });
  t.like(outcome(1), { by: 'timeout' });
});

for (const role of ['client', 'server'])
  test(`a ${role} whose parameters name another ID than its packets is refused`, (t) => {
    const parameters = (encoded, whose) => (whose === role ? encode(encoded.subarray(0, -8), ID) : encoded);
    t.like(attempt(makeLink({ tls: plainTls({ parameters }) })).failure, { code: codes.TRANSPORT_PARAMETER_ERROR });
  });

test('a handshake is limited in time, in round trips and in packets', (t) => {
  const lasts = (server, ping) => {
    const { link } = answersTo(longPacket({ to: ID }), { server });
    for (let number = 1; ping && number < 20; number++)
      link.inject(longPacket({ to: ID, number }), STRANGER, SERVER, number);
    link.until(() => link.server.endpoint.connectionCount === 0);
    return link.now;
  };
  t.is(lasts({ handshakeTimeout: 2000 }), 2000);
  t.is(lasts({ handshakeTimeoutRtts: 30 }), 3000);
  t.is(lasts({ maxHandshakePackets: 10 }, true), 11);
});

test('0-RTT data is served before the handshake is complete, if TLS accepts it', (t) => {
  for (const early of [true, false]) {
    const link = makeLink({ tls: plainTls({ early }) });
    link.up.tap = ({ data, from }) => {
      const [to, source] = [data.subarray(6, 22), data.subarray(23, 31)];
      const frames = streamFrame(0, 0, pattern(0, 50), true);
      link.inject(longPacket({ type: 1, to, from: source, key: 'client 3', size: 0, frames }), from, SERVER, 11);
      link.up.tap = () => false;
    };
    link.connect({ onReady() {}, onFailure() {} });
    link.wait(15);
    const seen = link.accepted.map(({ flows, connection }) => [
      flows[0].received,
      flows[0].written,
      connection.handshakeComplete,
    ]);
    t.deepEqual(seen, early ? [[50, 1000, false]] : []);
  }
  t.is(connected({ tls: plainTls({ early: true }) }).server.completions, 1);
});

test('a silent connection ends at the shorter idle timeout, unless it is pinged', (t) => {
  const { link, client, server } = connected({ client: { idleTimeout: 5000 } });
  for (let i = 0; i < 3; i++) {
    link.wait(4000);
    server.connection.ping();
  }
  link.wait(4900);
  t.deepEqual([client.reason, server.reason, server.connection.idleTimeout], [null, null, 5000]);
  const sent = [record(link.up), record(link.down)];
  link.wait(300);
  t.like([client.reason, server.reason, sent], [{ by: 'timeout' }, { by: 'timeout' }, [[], []]]);
});

test("a close carries its code and printable words, and frees both ends' state", (t) => {
  const { link, client, server, node } = connected();
  server.connection.close(0x10c, 'going\naway');
  t.is(server.reason, null);
  link.wait(10);
  t.deepEqual(client.reason, { by: 'peer', application: true, code: 0x10c, message: 'going?away' });
  t.deepEqual([link.server.endpoint.connectionCount, link.tls.ledger.live], [0, 0]);
  link.wait(3000);
  t.deepEqual([link.server.endpoint.deadline, node.endpoint.deadline], [Infinity, Infinity]);
});

test('a lost close is repeated, ever more rarely', (t) => {
  const { link, client, server } = connected();
  const missed = deafen(link);
  server.connection.close(1);
  for (let i = 0; i < 64; i++) {
    say(client, 1);
    link.wait(1);
  }
  link.wait(10);
  t.is(missed.length, 1 + 7);
});

test('closeWhenAcked delivers what was written, in spite of losses', (t) => {
  const { link, client, server } = connected({ way: { loss: 0.2 } });
  server.open(true).stream.write(pattern(0, 50_000), 0, 50_000, true);
  server.connection.closeWhenAcked(3);
  link.until(() => server.reason);
  t.like([client.flows[0], server.reason], [{ received: 50_000, ended: true }, { code: 3 }]);
});

test('closeAll tells every client', (t) => {
  const link = makeLink();
  const clients = [connect(link).client, connect(link).client];
  link.server.endpoint.closeAll();
  link.wait(10);
  t.like(clients, Array(2).fill({ reason: { by: 'peer', application: false, code: 0 } }));
});

test('a successor resets a lost connection, if it has the secret and its host agrees', (t) => {
  const outcome = (host) => {
    const pair = connected();
    pair.link.startServer({}, host);
    exchange(pair);
    return pair.client.reason.by;
  };
  t.deepEqual([{}, { secret: Buffer.alloc(32) }, { onUnknownId: () => false }].map(outcome), [
    'reset',
    'timeout',
    'timeout',
  ]);
});

test('a reset is smaller than its cause, and at most 2,000 are sent in a second', (t) => {
  const sizes = [21, 22, 40, 1000].map((size) => total(answersTo(Buffer.alloc(size, 0x41))));
  t.deepEqual(sizes, [0, 21, 39, 43]);
  const answers = answersTo(encode());
  for (let i = 0; i < 2100; i++) answers.link.inject(Buffer.alloc(50, 0x41), STRANGER);
  answers.link.wait(1);
  t.is(answers.length, 2000);
});

for (const [name, address] of [
  ['port', { port: 41_000 }],
  ['address', { address: '203.0.113.77' }],
])
  test(`a transfer goes on when the client's ${name} changes, on a lossy link too`, (t) => {
    for (let seed = 1; seed <= 6; seed++) {
      const { link, client, server, node } = connected({ seed, way: { loss: seed > 1 ? 0.1 : 0 }, size: 200_000 });
      const flow = client.open().send(1);
      link.until(() => flow.received > 50_000);
      link.move(node, address);
      client.connection.ping();
      link.until(() => flow.closed);
      link.wait(10_000);
      t.like([flow, server.connection.remote()], [{ received: 200_000, corrupt: false }, address]);
      t.like([server.reason, server.connection.statistics()], [null, { migrations: 1 }]);
    }
  });

test('a client that moves with a new ID is answered with a new ID, and can do so again and again', (t) => {
  const pair = connected();
  const { link, client, node } = pair;
  const ids = new Set();
  link.down.tap = ({ data, to }) => void (to.port === node.address.port && ids.add(data.toString('hex', 1, 9)));
  for (let port = 1; port <= 10; port++) {
    const { paths, peerIds } = client.connection;
    const old = paths.current.peerId;
    paths.current.peerId = peerIds.takeSpare();
    peerIds.retire(old);
    link.move(node, { port: 2000 + port });
    t.is(exchange(pair).received, 1000);
    link.wait(500);
  }
  t.is(ids.size, 10);
});

test('a forged change of address gets three times its size, and the connection returns to the client', (t) => {
  const { link, client, server, node } = connected({ size: 500_000 });
  link.wait(100);
  const forged = [];
  link.up.tap = (datagram) => {
    forged.push(Object.assign(datagram, { from: STRANGER }));
    link.up.tap = null;
  };
  const answers = record(link.down);
  const flow = client.open().send(300);
  link.until(() => flow.closed);
  const stray = total(answers.filter(({ to }) => to === STRANGER));
  t.true(stray > 0 && stray <= 3 * total(forged), String(stray));
  t.deepEqual([flow.received, server.connection.remote()], [500_000, node.address]);
});

test('a new path that never answers is given up, and the connection stays', (t) => {
  const { link, client, server, node } = connected();
  deafen(link);
  link.up.tap = (datagram) => void (datagram.from = STRANGER);
  say(client, 1);
  link.wait(20);
  t.is(server.connection.remote(), STRANGER);
  link.wait(3500);
  t.deepEqual([server.connection.remote(), server.reason], [node.address, null]);
});

test('a probe from another address is answered there, and moves nothing', (t) => {
  const { link, client, server, node } = connected();
  const missed = deafen(link);
  link.up.tap = (datagram) => void (datagram.from = STRANGER);
  say(client, 0x1a, ID, Buffer.alloc(1170));
  link.wait(15);
  t.like(missed[0], { to: STRANGER, data: { length: 1200 } });
  t.true(missed[0].data.includes(encode(0x1b, ID)));
  t.is(server.connection.remote(), node.address);
});

test('the server stops using an ID that the client asks it to retire', (t) => {
  const { link, client } = connected();
  const missed = deafen(link);
  say(client, newId(4, 4));
  link.wait(15);
  t.deepEqual(missed[0].data.subarray(1, 9), Buffer.alloc(8, 4));
  t.true(missed[0].data.includes(encode([0, 1, 2, 3].map((sequence) => [0x19, sequence]))));
});
