// The transport with OpenSSL's handshake and ciphers, where the other tests use a stand-in.
import ava from 'ava';
import { whyNoQuic } from '../../dist/core/tls/openssl/quic/support.js';
import { quicTlsPair } from '../support/quic-tls.js';
import { attempt, connect, connected, exchange, makeLink } from './peers.js';

const test = whyNoQuic() === null ? ava : ava.skip;

test('handshakes and transfers succeed with loss, reordering, duplication and Retry', async (t) => {
  const [tls, way] = [await quicTlsPair(), { loss: 0.1, jitter: 15, duplication: 0.1 }];
  for (let seed = 1; seed <= 20; seed++) {
    const pair = connected({ tls, seed, way, server: { retry: seed % 2 === 0 }, size: 30_000 });
    t.like(exchange(pair, 20_000), { received: 30_000, corrupt: false }, `seed ${seed}`);
    t.like([pair.server.connection.protocol, pair.server.connection.tls()], ['h3', { version: 'TLSv1.3' }]);
  }
});

test('keys change at the wish of either end, while packets overtake one another', async (t) => {
  const { link, client, server } = connected({ tls: await quicTlsPair(), way: { jitter: 8 }, size: 400_000 });
  const flow = client.open().send(1);
  for (const [i, peer] of [client, server, client].entries()) {
    link.until(() => flow.received > 100_000 * (i + 1));
    peer.connection.phases.rotate();
  }
  link.until(() => flow.closed);
  t.like([flow, server.connection.statistics()], [{ corrupt: false }, { keyUpdates: 3, packetsUndecryptable: 0 }]);
});

test('a refusal, a close and a stateless reset are understood', async (t) => {
  const tls = await quicTlsPair();
  t.like(attempt(makeLink({ tls, host: { admit: () => 'refuse' } })).failure, { by: 'peer', code: 2 });
  const link = makeLink({ tls });
  const [closed, lost] = [connect(link), connect(link)];
  closed.server.connection.close(9, 'enough');
  link.wait(100);
  link.startServer();
  exchange(lost);
  t.like([closed.client.reason, lost.client.reason], [{ code: 9, message: 'enough' }, { by: 'reset' }]);
});
