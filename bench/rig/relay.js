// A relay on loopback that stands for a long link: each direction is delayed by half the round trip, and what the
// server sends goes through TCP's slow start (ten packets, then one more for each that is acknowledged).
import { once } from 'node:events';
import net from 'node:net';

const PACKET = 1448;

export async function startRelay(port, roundTrip) {
  const sockets = new Set();
  const server = net.createServer({ noDelay: true }, (client) => {
    const upstream = net.connect({ port, host: '127.0.0.1', noDelay: true });
    const later = (delay, work) => setTimeout(work, delay);
    let waiting = Buffer.alloc(0);
    let window = 10 * PACKET;
    function pump() {
      const part = waiting.subarray(0, window);
      if (part.length === 0) return;
      waiting = waiting.subarray(part.length);
      window -= part.length;
      later(roundTrip / 2, () => client.write(part));
      later(roundTrip, () => ((window += 2 * part.length), pump()));
    }
    upstream.on('data', (data) => ((waiting = Buffer.concat([waiting, data])), pump()));
    client.on('data', (data) => later(roundTrip / 2, () => upstream.write(data)));
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => {}));
    client.on('close', () => upstream.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: server.address().port, stop: () => (server.close(), sockets.forEach((socket) => socket.destroy())) };
}
