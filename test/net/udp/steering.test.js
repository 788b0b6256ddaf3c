// The kernel runs the steering program, and Node's own sockets send to the group and read its lanes.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import ava from 'ava';
import { bindUdp } from '../../../dist/core/net/udp/bind.js';
import { udpSystem, whyNoUdp } from '../../../dist/core/net/udp/calls.js';
import { Steering, whyNoSteering } from '../../../dist/core/net/udp/steering.js';
import { localEndpoint } from '../../../dist/core/system/linux.js';

const test = (whyNoUdp() ?? whyNoSteering()) === null ? ava : ava.skip;
const LANES = 8;
const shortPacket = (id) => Buffer.concat([Buffer.of(0x40), id, randomBytes(20)]);
const longPacket = (id) => Buffer.concat([Buffer.of(0xc0, 0, 0, 0, 1, id.length), id, randomBytes(20)]);

/** `deliver` sends a packet from a new port, and resolves to the lane on which it arrives. */
function makeGroup(t) {
  const fds = [bindUdp('127.0.0.1', 0, true)];
  const { port } = localEndpoint(udpSystem(), fds[0]);
  while (fds.length < LANES) fds.push(bindUdp('127.0.0.1', port, true));
  let arrive;
  for (const [lane, fd] of fds.entries()) {
    const reader = createSocket('udp4', () => arrive(lane)).bind({ fd });
    t.teardown(() => reader.close());
  }
  const steering = new Steering(randomBytes(32));
  const deliver = (packet) =>
    new Promise((resolve) => {
      arrive = resolve;
      const sender = createSocket('udp4');
      sender.send(packet, port, '127.0.0.1', () => sender.close());
    });
  return { steering, deliver, attach: (...shares) => steering.attach(fds[0], LANES, shares) };
}

test('a packet reaches the lane that its ID names, whoever sends it and whichever lanes accept', async (t) => {
  const { steering, deliver, attach } = makeGroup(t);
  attach({ lanes: [3], percent: 100 });
  for (let lane = 0; lane < LANES; lane++) {
    const id = randomBytes(12);
    steering.stamp(id, lane);
    t.deepEqual([await deliver(shortPacket(id)), await deliver(longPacket(id))], [lane, lane]);
    t.is(steering.laneOf(id, 0), lane);
  }
});

test('new connections go to each accepting lane and to no other, and a repeat goes the same way', async (t) => {
  const { deliver, attach } = makeGroup(t);
  attach({ lanes: [1, 2, 5, 7], percent: 100 });
  const reached = new Set();
  for (let count = 0; count < 100; count++) {
    const packet = longPacket(randomBytes(8 + (count % 13)));
    const lane = await deliver(packet);
    t.is(await deliver(packet), lane);
    reached.add(lane);
  }
  t.deepEqual([...reached].sort(), [1, 2, 5, 7]);
});

test('a canary gets its share of new connections', async (t) => {
  const { deliver, attach } = makeGroup(t);
  attach({ lanes: [4, 5], percent: 20 }, { lanes: [0, 1], percent: 100 });
  const counts = Array(LANES).fill(0);
  for (let count = 0; count < 500; count++) counts[await deliver(longPacket(randomBytes(8)))]++;
  const canary = counts[4] + counts[5];
  // The bounds are six standard deviations from 100.
  t.true(canary > 46 && canary < 154 && counts[4] > 0 && counts[5] > 0, String(counts));
  t.is(counts[0] + counts[1], 500 - canary);
});

test('the IDs of one lane have no byte in common', (t) => {
  const steering = new Steering(randomBytes(32));
  const ids = Array.from({ length: 50 }, () => randomBytes(12));
  for (const id of ids) steering.stamp(id, 1);
  for (let at = 0; at < 12; at++) t.true(new Set(ids.map((id) => id[at])).size > 20);
});
