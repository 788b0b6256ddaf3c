import test from 'ava';
import { linux } from '../../dist/core/net/linux.js';
import { bindSocket } from '../../dist/core/net/bind.js';
import { network } from '../../dist/core/net/network.js';
import { Rush } from '../../dist/core/net/rush.js';
import { IDLE_SINK } from '../../dist/core/net/transport.js';
import { rawConnection } from '../support/clients.js';
import { until } from '../support/wait.js';

const onLinux = linux === null ? test.skip : test;
const bind = () => bindSocket({ host: '127.0.0.1', port: 0 }, { reusePort: false, fastOpen: 0 });

function defers(fd) {
  const value = Buffer.alloc(4);
  linux.getsockopt(fd, 6, 9, value, Buffer.from([4, 0, 0, 0]));
  return value.readInt32LE() > 0;
}

onLinux('accepting is deferred during a rush, and only then', async (t) => {
  const socket = bind();
  t.teardown(() => socket.close());
  const rush = new Rush(linux, socket.fd);
  for (let i = 0; i < 500; i++) rush.onAccept();
  t.false(defers(socket.fd));
  rush.onTimeout();
  t.true(defers(socket.fd));
  await until(() => !defers(socket.fd));
});

onLinux('every connection of a burst is served, whether it has sent its request or not', async (t) => {
  const socket = bind();
  const acceptor = await network().listen(socket, (transport) => {
    transport.sink = { ...IDLE_SINK, onData: (buffer, start, end) => (transport.write(buffer.subarray(start), end - start, true), transport.close()) };
  }, (error) => t.fail(error.message), true);
  t.teardown(() => acceptor.close());
  const ask = (text) => {
    const client = rawConnection(socket.port);
    client.write(text);
    return client.closed;
  };
  for (let round = 0; round < 5; round++) {
    const texts = Array.from({ length: 600 }, (_, i) => `${round} ${i}`);
    t.deepEqual(await Promise.all(texts.map(ask)), texts);
  }
});
