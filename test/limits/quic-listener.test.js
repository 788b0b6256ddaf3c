// Floods of datagrams at a QUIC listener of the built server, under the memory cap. The tests share one server.
import { randomBytes, randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import ava from 'ava';
import { connectUdp } from '../../dist/core/net/udp/udp-socket.js';
import { QuicClient } from '../../dist/core/quic/client.js';
import { DEFAULT_QUIC_OPTIONS } from '../../dist/core/quic/options.js';
import { monotonic } from '../../dist/core/system/turn.js';
import { createQuicClientTls } from '../../dist/core/tls/openssl/quic/client.js';
import { startCapped } from '../support/capped.js';
import { request } from '../support/clients.js';
import { connectHttp3, noHttp3, requestHttp3 } from '../support/http3.js';
import { until } from '../support/wait.js';

const test = noHttp3 === null ? ava.serial : ava.skip;
const { retryAbove, maxHandshakes } = DEFAULT_QUIC_OPTIONS;
let server, port, url;

ava.after.always(() => server?.stop('SIGKILL'));

const counts = async () => JSON.parse((await request(server.url, '/status/json?show=quic')).text).quic[0];
const isRetry = (firstByte) => (firstByte & 0xb0) === 0xb0;

/** Clients that send their hello and hear nothing, or with `followsRetry` nothing but a Retry. They never resend. */
function stalledClients(t, followsRetry) {
  const { socket, path } = connectUdp({ host: '127.0.0.1', port });
  const tls = createQuicClientTls({ host: 'localhost', protocols: ['h3'], verify: false });
  const frozen = monotonic();
  const host = { output: socket.output, now: () => frozen, wake: () => socket.wake(), idLength: 8, stampId() {} };
  const client = new QuicClient(host, DEFAULT_QUIC_OPTIONS, tls);
  const flood = {
    retries: 0,
    add(count) {
      for (let i = 0; i < count; i++) client.connect(path, { onReady() {}, onFailure() {} });
    },
  };
  socket.start({
    deadline: Infinity,
    flush: () => client.flush(),
    receive(buffer, start, ...rest) {
      if (!isRetry(buffer[start])) return;
      flood.retries++;
      if (followsRetry) client.receive(buffer, start, ...rest);
    },
  });
  t.teardown(() => socket.close());
  return flood;
}

test('an idle connection takes under 40 KB', async (t) => {
  server = await startCapped(null, {
    http3: true,
    paths: { '/status': { status: true } },
  });
  ({ http3Port: port, http3Url: url } = server);
  const open = async (count) => {
    for (let i = 0; i < count; i++) {
      const connection = await connectHttp3(url);
      t.teardown(connection.close);
      await connection.request('/ok');
    }
    return (await server.state()).live * 1024;
  };
  const before = await open(20);
  const each = ((await open(100)) - before) / 100;
  t.true(each < 40, `${each} KB`);
  t.log(`${each.toFixed(1)} KB`);
});

test('datagrams that are no QUIC leave nothing behind, and get less back than they bring', async (t) => {
  const socket = createSocket('udp4');
  t.teardown(() => socket.close());
  let [sent, answered] = [0, 0];
  socket.on('message', ({ length }) => (answered += length));
  const starts = [
    [],
    [0x40],
    [0xc0, 0, 0, 0, 1, 8],
    [0xe0, 0, 0, 0, 1, 20],
    [0xc0, 0, 0, 0, 1, 255],
    [0xc0, 9, 9, 9, 9, 8],
  ];
  const initial = () => Buffer.concat([Buffer.of(0xc0, 0, 0, 0, 1, 8), randomBytes(8), Buffer.of(0, 0, 0x44, 0x9e)]);
  for (let round = 0; round < 10; round++) {
    for (let i = 0; i < 150; i++) {
      const start = i % 3 === 0 ? initial() : Buffer.from(starts[randomInt(starts.length)]);
      const size = i % 3 === 0 ? 1200 : [0, 1, 21, 60, 1199, 1200, 1472, 9000][randomInt(8)];
      const datagram = Buffer.concat([start, randomBytes(size)]).subarray(0, size);
      sent += size;
      socket.send(datagram, port, '127.0.0.1');
    }
    t.is((await requestHttp3(url, '/ok')).text, 'ok');
  }
  t.true(answered < sent / 10, `${answered} bytes for ${sent}`);
  t.like(await counts(), { handshakes: 0 });
  await server.assertServing(t);
});

test('a flood of hellos from unproven addresses starts Retry, and a real client gets through', async (t) => {
  const flood = stalledClients(t, false);
  while (flood.retries < retryAbove) {
    flood.add(64);
    await counts();
  }
  t.like(await counts(), { handshakes: retryAbove });
  t.is((await requestHttp3(url, '/ok')).text, 'ok');
});

test('handshakes from proven addresses are bounded, and open connections and TCP go on', async (t) => {
  const open = await connectHttp3(url);
  t.teardown(open.close);
  const flood = stalledClients(t, true);
  await until(async () => {
    flood.add(64);
    return (await counts()).handshakes >= maxHandshakes;
  }, 'the limit on handshakes');
  await t.throwsAsync(connectHttp3(url), { message: /refused/ });
  t.like(await counts(), { handshakes: maxHandshakes });
  t.is((await open.request('/ok')).text, 'ok');
  await server.assertServing(t);
});
