// Clients that try to fill the memory of a capped worker through QUIC's transport. test/quic/hostile.test.js has each
// limit by itself, on a simulated link.
import ava from 'ava';
import { encode, newId, say, streamFrame } from '../quic/frames.js';
import { startCapped } from '../support/capped.js';
import { dialQuic, noHttp3, requestHttp3 } from '../support/http3.js';
import { until } from '../support/wait.js';

const test = noHttp3 === null ? ava : ava.skip;
const BYTE = Buffer.of(0);
const range = (count, make) => Array.from({ length: count }, (_, i) => make(i));

test('gaps, path challenges and connection IDs from many clients leave a capped worker serving', async (t) => {
  const server = await startCapped(t, { 'http3': true, 'http3-idle-timeout': 90 });
  /** Sends each item as a packet, and waits until the server has read them or has closed the connection. */
  const send = async (packets) => {
    const connection = await dialQuic(server.http3Url, {}, (made, closeSocket) => (t.teardown(closeSocket), made));
    const space = connection.spaces[2];
    await until(() => connection.handshake.confirmed, 'the handshake to be confirmed');
    for (const frames of packets) say({ connection }, frames);
    const sent = space.nextNumber;
    connection.ping();
    await until(() => space.largestAcked >= sent || !connection.open, 'an acknowledgement');
    return connection.open;
  };
  // One byte in each page of each stream's window would hold 6 MB for a client, and 260 MB for all.
  const gaps = range(100, (stream) => encode(range(16, (page) => streamFrame(4 * stream, 1 + 4096 * page, BYTE))));
  for (let i = 0; i < 8; i++) t.deepEqual(await Promise.all(range(5, () => send(gaps))), Array(5).fill(true));
  t.true(await send(Array(100).fill(encode(range(100, (i) => [0x1a, Buffer.alloc(8, i)])))));
  t.false(await send([range(30, (i) => newId(4 + i, 4 + i))]));
  t.is((await requestHttp3(server.http3Url, '/ok')).text, 'ok');
  await server.assertServing(t);
});
