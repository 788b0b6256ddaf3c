// Streams, flow control, loss recovery and congestion control, on the simulated link.
import test from 'ava';
import { connect, connected, exchange, makeLink } from './peers.js';
import { plainTls } from './plain-tls.js';

const WIDE = { streamWindow: 16 << 20 };
/** 20 Mbit/s and 50 ms, with a queue of one round trip. */
const BOTTLENECK = { delay: 25, rate: 2500, queue: 125_000 };
const stats = (peer) => peer.connection.statistics();

const BAD_LINKS = {
  'a clean link': {},
  'a tenth lost each way': { loss: 0.1 },
  'reordering': { jitter: 30 },
  'duplication': { duplication: 0.3 },
  'all of them, and a slow queue': { loss: 0.1, jitter: 20, duplication: 0.1, rate: 200, queue: 6000 },
};

for (const [name, way] of Object.entries(BAD_LINKS))
  test(`every byte arrives once and in order over ${name}`, (t) => {
    for (let seed = 1; seed <= 6; seed++) {
      const tight = { streamWindow: 9000, connectionWindow: 20_000, maxBidirectionalStreams: 4 };
      const limits = seed % 2 === 0 ? tight : {};
      const { link, client, server } = connected({ seed, way, size: 20_000, server: limits, client: limits });
      const sizes = [0, 1, 30_000, 1150, 5, 70_000, 0, 2500, 12, 12];
      const waiting = [...sizes];
      client.onStreamsAllowed = () => {
        for (let flow; waiting.length > 0 && (flow = client.open()) !== null;) flow.send(waiting.shift());
      };
      client.onStreamsAllowed();
      const all = () => [...client.flows, ...server.flows];
      link.until(() => client.reason ?? (waiting.length === 0 && all().every((flow) => flow.closed)), 600_000);
      t.deepEqual([client.reason, server.flows.map((flow) => flow.received)], [null, sizes], `seed ${seed}`);
      t.true(client.flows.every((flow) => flow.received === 20_000));
      t.true(all().every((flow) => flow.ended && !flow.corrupt));
      for (const { connection } of [client, server])
        t.deepEqual(
          [connection.outflow.account.held, connection.reassembly.held, connection.reassembly.gaps],
          [0, 0, 0],
        );
    }
  });

test('a download fills 85% of a link of 20 Mbit/s and 50 ms, counted from its request', (t) => {
  const pair = connected({ way: BOTTLENECK, client: WIDE, size: 15e6 });
  const began = pair.link.now;
  t.like(exchange(pair), { received: 15e6, corrupt: false });
  const share = 15e6 / (pair.link.now - began) / BOTTLENECK.rate;
  t.log(share);
  t.true(share > 0.85);
});

test('a second download that starts later gets a fair share', (t) => {
  const link = makeLink({ way: BOTTLENECK, client: WIDE, size: 1e9 });
  const first = connect(link).client.open().send(1);
  link.wait(3000);
  const second = connect(link).client.open().send(1);
  link.wait(12_000);
  const before = [first.received, second.received];
  link.wait(15_000);
  const [a, b] = [first, second].map((flow, i) => (flow.received - before[i]) / 15_000 / BOTTLENECK.rate);
  t.log(a, b);
  // Jain's index is 1 for equal shares, and 0.9 when one is twice the other.
  t.true(a + b > 0.9 && (a + b) ** 2 / (2 * (a * a + b * b)) > 0.92, `${a} and ${b}`);
});

test('pacing spreads a window, and without it the window leaves in bursts', (t) => {
  const [paced, unpaced] = [true, false].map((pacing) => {
    const pair = connected({ way: { delay: 50 }, server: { pacing }, client: WIDE, size: 1e6 });
    const perMillisecond = new Map();
    const { link } = pair;
    link.down.tap = () => perMillisecond.set(link.now | 0, (perMillisecond.get(link.now | 0) ?? 0) + 1);
    exchange(pair);
    return Math.max(...perMillisecond.values());
  });
  t.true(paced < 40 && unpaced > 150, `${paced} and ${unpaced}`);
});

test('Reno backs off further than CUBIC', (t) => {
  const [cubic, reno] = ['cubic', 'reno'].map((congestionControl) => {
    const pair = connected({
      way: { ...BOTTLENECK, queue: 15_000 },
      server: { congestionControl },
      client: WIDE,
      size: 8e6,
    });
    exchange(pair);
    return pair.link.now;
  });
  t.true(cubic < reno, `${cubic} and ${reno}`);
});

test('the window grows only while it is used, unless respectAppLimited is off', (t) => {
  const [respecting, other] = [true, false].map((respectAppLimited) => {
    const pair = connected({ server: { respectAppLimited, initialWindow: 20 } });
    for (let i = 0; i < 50; i++) exchange(pair);
    return stats(pair.server).congestionWindow;
  });
  t.is(respecting, 24_000);
  t.true(other > 70_000);
});

test('jumpstart saves round trips, by default or from the rate in a token', (t) => {
  const times = (server) => {
    const link = makeLink({ way: { delay: 50 }, server, client: WIDE, size: 600_000 });
    const node = link.addClient();
    return [1, 2].map(() => {
      const pair = connect(link, node);
      const began = link.now;
      exchange(pair);
      return link.now - began;
    });
  };
  const [plain] = times({});
  t.true(times({ jumpstartDefault: 400 })[0] < plain - 200);
  const [first, second] = times({ jumpstartMax: 400 });
  t.true(Math.abs(first - plain) < 50 && second < plain - 100, `${plain}, ${first} and ${second}`);
});

test('a jump that the path cannot carry falls back, and the data arrives', (t) => {
  const way = { delay: 25, rate: 250, queue: 12_000 };
  const pair = connected({ way, server: { jumpstartDefault: 400 }, client: WIDE, size: 600_000 });
  t.like(exchange(pair), { received: 600_000, corrupt: false });
  t.true(stats(pair.server).congestionWindow < 50_000);
});

test('a long outage shrinks the window to its least, and the transfer goes on', (t) => {
  const { link, client, server } = connected({ client: WIDE, size: 3e6 });
  const flow = client.open().send(1);
  link.until(() => flow.received > 500_000);
  link.down.loss = 1;
  link.wait(3000);
  link.down.loss = 0;
  link.until(() => stats(server).packetsLost > 0);
  t.true(stats(server).congestionWindow <= 4 * 1472);
  link.until(() => flow.closed);
  t.like([flow, stats(server)], [{ received: 3e6, corrupt: false }, { datagramSize: 1472 }]);
});

test('a congestion mark cuts the window without a loss', (t) => {
  const pair = connected({ client: WIDE, size: 500_000 });
  let count = 0;
  pair.link.down.tap = (datagram) => void (datagram.ecn = ++count === 100 && datagram.ecn === 2 ? 3 : datagram.ecn);
  exchange(pair);
  t.like(stats(pair.server), { lossEpisodes: 1, packetsLost: 0 });
});

for (const [name, tap, server] of [
  ['is turned off', () => true, { ecn: false }],
  ['is wiped on the way', (datagram) => void (datagram.ecn = 0)],
  ['is changed on the way', (datagram) => void (datagram.ecn &&= 1)],
  ['makes the path drop packets', (datagram) => datagram.ecn === 0],
])
  test(`packets go unmarked if ECN ${name}`, (t) => {
    const link = makeLink({ size: 100_000, server });
    const marks = [];
    link.down.tap = (datagram) => marks.push(datagram.ecn) && tap(datagram);
    t.is(exchange(connect(link)).received, 100_000);
    t.deepEqual(new Set(marks.slice(-30)), new Set([0]));
  });

test('the size of datagrams rises to what the path and both ends allow', (t) => {
  const size = (settings) => {
    const pair = connected({ size: 600_000, ...settings });
    exchange(pair);
    t.is(stats(pair.server).lossEpisodes, 0);
    return stats(pair.server).datagramSize;
  };
  t.is(size({}), 1472);
  t.is(size({ way: { mtu: 1452 } }), 1452);
  t.is(size({ client: { maxDatagramSize: 1350 } }), 1350);
  const tunnelled = size({ way: { mtu: 1372 }, size: 2e6 });
  t.true(tunnelled > 1350 && tunnelled <= 1372, String(tunnelled));
});

test('a path that stops carrying large datagrams is noticed', (t) => {
  const { link, client, server } = connected({ size: 1e6 });
  const flow = client.open().send(1);
  link.until(() => flow.received > 200_000);
  link.down.mtu = 1250;
  link.until(() => flow.closed, 10_000);
  t.like(flow, { received: 1e6, corrupt: false });
  t.true(stats(server).datagramSize <= 1250);
});

test('a reader that pauses holds up its own stream alone', (t) => {
  const pair = connected({ size: 300_000, client: { streamWindow: 60_000, connectionWindow: 70_000 } });
  const paused = Object.assign(pair.client.open().send(1), { paused: true });
  pair.link.wait(1000);
  t.is(exchange(pair).received, 300_000);
  t.is(paused.received, 60_000);
  paused.stream.widenWindow(65_000);
  pair.link.wait(1000);
  t.is(paused.received, 65_000);
  paused.resume();
  pair.link.until(() => paused.closed);
  t.like(paused, { received: 300_000, corrupt: false });
});

test('resets and stops end both sides, and give back streams and credit, on a lossy link too', (t) => {
  const limits = { connectionWindow: 50_000, maxBidirectionalStreams: 2 };
  const pair = connected({ way: { loss: 0.1 }, size: 1e6, server: limits, client: limits });
  const { link, client, server } = pair;
  for (let round = 0; round < 10; round++) {
    let flow = null;
    link.until(() => (flow ??= client.open()));
    flow.paused = true;
    flow.send(round % 2 === 0 ? 1 : 1e6);
    link.until(() => (round % 2 === 0 ? flow : server.flows[round])?.received > 10_000);
    flow.stream.reset(7);
    flow.stream.stopSending(8);
    client.sending.delete(flow);
    link.until(() => flow.closed && server.flows[round].closed);
    t.like(server.flows[round], { stoppedWith: 8, resetWith: round % 2 === 0 ? null : 7 });
  }
  link.wait(3000);
  t.deepEqual([client.connection.outflow.account.held, server.connection.outflow.account.held], [0, 0]);
  t.is(exchange(pair, 100_000).received, 1e6);
});

test('one-way streams flow from either end', (t) => {
  const { link, client, server } = connected({ server: { maxUnidirectionalStreams: 1 } });
  const flows = [client.open(true).send(100_000), server.open(true).send(5)];
  t.is(client.open(true), null);
  link.until(() => flows.every((flow) => flow.closed) && client.allowedMore > 0);
  t.like(
    [server.flows[1], client.flows[1]],
    [
      { received: 100_000, closed: true },
      { received: 5, closed: true },
    ],
  );
  t.is(client.open(true).stream.id, 6);
});

test('the answers of a turn share a datagram with their acknowledgement and the credit for more streams', (t) => {
  const { link, client } = connected({ size: 10, server: { maxBidirectionalStreams: 20 } });
  link.wait(100);
  let datagrams = 0;
  link.down.tap = () => ++datagrams;
  const flows = Array.from({ length: 20 }, () => client.open().send(10));
  link.until(() => flows.every((flow) => flow.ended));
  t.like({ datagrams, more: client.allowedMore }, { datagrams: 1, more: 1 });
});

test('a lone packet is acknowledged within 25 ms, or at once without delayAcks', (t) => {
  const [delayed, prompt] = [true, false].map((delayAcks) => {
    const { link, client } = connected({ server: { delayAcks } });
    link.wait(100);
    const [began, acked] = [link.now, stats(client).packetsAcked];
    client.connection.ping();
    link.until(() => stats(client).packetsAcked > acked);
    return link.now - began - 20;
  });
  t.true(delayed > 10 && delayed <= 25);
  t.is(prompt, 0);
});

test('nothing is lost while the socket is full', (t) => {
  const { link, client, server } = connected({ size: 100_000 });
  link.wait(100);
  link.server.full = true;
  const flow = client.open().send(1);
  link.wait(15);
  t.is(stats(server).streamBytesSent, 0);
  Object.assign(link.server, { full: false, woken: true });
  link.until(() => flow.closed);
  t.like([flow, stats(server)], [{ received: 100_000 }, { packetsLost: 0 }]);
});

test('keys change before they are worn out, on a link that loses and reorders', (t) => {
  const tls = plainTls({ confidentialityLimit: 400 });
  const pair = connected({ tls, way: { loss: 0.05, jitter: 10 }, size: 1.5e6 });
  t.like(exchange(pair, 1e6), { received: 1.5e6, corrupt: false });
  t.true(stats(pair.server).keyUpdates >= 5 && stats(pair.client).keyUpdates >= 5);
  pair.client.connection.close(0);
  pair.link.wait(60_000);
  t.is(tls.ledger.live, 0);
});
