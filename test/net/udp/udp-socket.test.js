// Our UDP sockets, against Node's own.
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { networkInterfaces } from 'node:os';
import ava from 'ava';
import { bindUdp } from '../../../dist/core/net/udp/bind.js';
import { udpSystem, whyNoUdp } from '../../../dist/core/net/udp/calls.js';
import { UdpSocket, connectUdp } from '../../../dist/core/net/udp/udp-socket.js';
import { monotonic } from '../../../dist/core/system/turn.js';

const test = whyNoUdp() === null ? ava.serial : ava.skip;
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'));
const [EIO, EAGAIN] = [5, 11];

/** Starts `socket` with a sink whose `next()` gives each datagram, and whose `queue` holds trains to send. */
function drive(t, socket) {
  const arrived = [];
  let notify = () => {};
  const sink = {
    deadline: Infinity,
    queue: [],
    receive(buffer, start, end, path, ecn) {
      arrived.push({ text: buffer.toString('latin1', start, end), path: path.keep(), ecn });
      notify();
    },
    flush() {
      for (let at; sink.queue.length > 0 && (at = socket.output.reserve()) >= 0;) {
        const { path, text, segment = text.length, ecn = 0 } = sink.queue.shift();
        socket.output.commit(path, socket.output.buffer.write(text, at, 'latin1'), segment, ecn);
      }
    },
    send(...trains) {
      sink.queue.push(...trains);
      socket.wake();
    },
    async next() {
      while (arrived.length === 0) await new Promise((resolve) => (notify = resolve));
      return arrived.shift();
    },
  };
  socket.start(sink);
  t.teardown(() => socket.close());
  return sink;
}

function serve(t, host, options) {
  const defaults = { maxDatagramSize: 1472, segmentOutput: true, joinInput: false };
  const socket = new UdpSocket(bindUdp(host, 0, false), { ...defaults, ...options });
  return { socket, port: socket.local.port, sink: drive(t, socket) };
}

/** A socket of Node's that has sent one datagram to the server, and the path that it came by. */
async function greet(t, { port, sink }, host = '127.0.0.1') {
  const peer = createSocket({ type: host.includes(':') ? 'udp6' : 'udp4', recvBufferSize: 1 << 20 });
  t.teardown(() => peer.close());
  const messages = on(peer, 'message');
  peer.send('hello', port, host);
  const { path } = await sink.next();
  const take = async (count) => {
    const texts = [];
    while (texts.length < count) texts.push(String((await messages.next()).value[0]));
    return texts;
  };
  return { peer, path, messages, take };
}

/** Makes the next calls of sendmmsg fail with these codes. A 0 lets one message through. */
function failSends(t, ...codes) {
  const system = udpSystem();
  const { sendmmsg, errno } = system;
  t.teardown(() => Object.assign(system, { sendmmsg, errno }));
  system.sendmmsg = (fd, messages, count, flags) => {
    const code = codes.shift();
    system.errno = code ? () => ((system.errno = errno), code) : errno;
    return code ? -1 : sendmmsg(fd, messages, code === 0 ? 1 : count, flags);
  };
}

for (const [bound, asked] of [
  ['0.0.0.0', '127.0.0.5'],
  ['127.0.0.1', '127.0.0.1'],
  ...(hasIpv6 ? [['::', '::1']] : []),
]) {
  test(`a socket on ${bound} replies from the address that was asked`, async (t) => {
    const server = serve(t, bound);
    const { peer, path, messages } = await greet(t, server, asked);
    t.deepEqual(path.local(), { address: asked, port: server.port });
    t.is(path.remote().port, peer.address().port);
    server.sink.send({ path, text: 'reply', ecn: 2 });
    const [text, from] = (await messages.next()).value;
    t.deepEqual([String(text), from.address, from.port], ['reply', asked, server.port]);
  });

  test(`a connected socket and one on ${bound} carry trains and ECN marks`, async (t) => {
    const server = serve(t, bound);
    const { socket, path } = connectUdp({ host: asked, port: server.port });
    const client = drive(t, socket);
    client.send({ path, text: 'aabbc', segment: 2, ecn: 2 });
    const got = [await server.sink.next(), await server.sink.next(), await server.sink.next()];
    t.deepEqual(
      got.map(({ text, ecn }) => text + ecn),
      ['aa2', 'bb2', 'c2'],
    );
    server.sink.send({ path: got[0].path, text: 'dddee', segment: 3, ecn: 3 }, { path: got[0].path, text: 'f' });
    const back = [await client.next(), await client.next(), await client.next()];
    t.deepEqual(
      back.map(({ text, ecn }) => text + ecn),
      ['ddd3', 'ee3', 'f0'],
    );
    t.true(back[0].path.equals(path));
  });
}

for (const [title, options, codes] of [
  ['with GSO', {}, []],
  ['without GSO', { segmentOutput: false }, []],
  ['when the device refuses GSO', {}, [0, EIO]],
  ['when the socket is full', {}, [0, EAGAIN, EAGAIN, 0, EAGAIN]],
  ['when the socket is full, without GSO', { segmentOutput: false }, [0, EAGAIN, 0, EAGAIN]],
]) {
  test(`trains arrive once and in order ${title}`, async (t) => {
    const server = serve(t, '127.0.0.1', options);
    const { path, take } = await greet(t, server);
    const datagrams = Array.from({ length: 192 }, (_, index) => String(index).padStart(4));
    failSends(t, ...codes);
    for (let at = 0; at < datagrams.length; at += 32)
      server.sink.send({ path, text: datagrams.slice(at, at + 32).join(''), segment: 4 });
    t.deepEqual(await take(datagrams.length), datagrams);
  });
}

test('a datagram that is too large is dropped, and the next is not', async (t) => {
  const server = serve(t, '127.0.0.1', { maxDatagramSize: 1200 });
  const { peer } = await greet(t, server);
  peer.send(Buffer.alloc(1201), server.port, '127.0.0.1');
  peer.send('x'.repeat(1200), server.port, '127.0.0.1');
  t.is((await server.sink.next()).text, 'x'.repeat(1200));
});

test('a connected socket hears that its peer has closed the port', async (t) => {
  const gone = createSocket('udp4');
  await once(gone.bind(0, '127.0.0.1'), 'listening');
  const { socket, path } = connectUdp({ host: '127.0.0.1', port: gone.address().port });
  await once(gone.close(), 'close');
  drive(t, socket).send({ path, text: 'anyone?' });
  t.is((await new Promise((resolve) => (socket.onError = resolve))).code, 'ECONNREFUSED');
});

test('the sink is flushed at its deadline, also after that has moved earlier', async (t) => {
  const { socket, sink } = serve(t, '127.0.0.1');
  sink.deadline = monotonic() + 1e10;
  await new Promise((resolve) => setImmediate(resolve));
  const due = (sink.deadline = monotonic() + 5);
  socket.wake();
  await new Promise((resolve) => {
    sink.flush = () => monotonic() >= due && resolve((sink.deadline = Infinity));
  });
  t.true(monotonic() >= due);
});
