// A wire between one UDP client and a server, which can hold datagrams back and can change the client's address.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

/** `url` is what the client connects to. `rewrite` may replace a datagram to the server, or give null to drop it. */
export async function startUdpRelay(t, serverPort, rewrite = (datagram) => datagram) {
  const near = createSocket('udp4');
  const sockets = [near];
  const relay = { replies: [] };
  let [far, client, held] = [];
  const deliver = (datagram) => near.send(datagram, client.port, client.address);
  const rebind = () => {
    far?.removeAllListeners('message');
    far = createSocket('udp4', (datagram) => {
      relay.replies.push(datagram);
      if (held === undefined) deliver(datagram);
      else held.push(datagram);
    });
    sockets.push(far);
  };
  rebind();
  near.on('message', (datagram, from) => {
    client = from;
    const passed = rewrite(datagram);
    if (passed !== null) far.send(passed, serverPort, '127.0.0.1');
  });
  await once(near.bind(0, '127.0.0.1'), 'listening');
  t.teardown(() => sockets.forEach((socket) => socket.close()));
  return Object.assign(relay, {
    url: `https://127.0.0.1:${near.address().port}/`,
    /** The server sees the client at a new port, as after a NAT has forgotten it. */
    rebind,
    holdReplies: () => (held = []),
    releaseReplies() {
      held.forEach(deliver);
      held = undefined;
    },
  });
}
