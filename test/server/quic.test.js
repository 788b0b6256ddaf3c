// QUIC listeners in a server inside the test's process.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import ava from 'ava';
import { createServer } from '../../dist/core/index.js';
import { makeCertificate } from '../support/certificates.js';
import { request } from '../support/clients.js';
import { ANY_PORT } from '../support/deploy.js';
import { connectHttp3, noHttp3, requestHttp3 } from '../support/http3.js';
import { until } from '../support/wait.js';

const test = noHttp3 === null ? ava : ava.skip;
const { ssl } = await makeCertificate();
const HELLO = { respond: { body: 'hello' } };

async function start(t, { paths = { '/': HELLO }, ...config }) {
  const log = [];
  const server = createServer(
    { listen: { ...ANY_PORT, ssl }, http3: true, hosts: { default: { paths } }, ...config },
    { onLog: (line) => log.push(line) },
  );
  const addresses = await server.listen();
  t.teardown(() => server.close());
  const { port } = addresses.at(-1);
  return { server, addresses, log, port, tcp: addresses[0].url, url: `https://127.0.0.1:${port}/` };
}

async function holdUdpPort(t, port = 0) {
  const socket = createSocket('udp4');
  await once(socket.bind(port, '127.0.0.1'), 'listening');
  t.teardown(() => socket.close());
  return socket.address().port;
}

test('Alt-Svc goes on answers over TLS alone, and header directives can change it', async (t) => {
  const { addresses, port, url } = await start(t, {
    listen: [ANY_PORT, { ...ANY_PORT, ssl }],
    paths: {
      '/here': HELLO,
      '/hidden': { ...HELLO, 'header.unset': 'alt-svc' },
      '/moved': { ...HELLO, 'header.set': 'alt-svc: h3=":443"' },
    },
  });
  const [plain, secure, quic] = addresses.map((address) => address.url);
  const altSvc = async (...values) => (await request(...values)).headers['alt-svc'];
  const ours = `h3=":${port}"; ma=86400`;
  t.is(quic, `quic://127.0.0.1:${port}/`);
  t.deepEqual(
    await Promise.all([
      altSvc(secure, '/here'),
      altSvc(secure, '/missing', { h2: true }),
      altSvc(secure, '/moved'),
      altSvc(secure, '/hidden'),
      altSvc(plain, '/here'),
    ]),
    [ours, ours, 'h3=":443"', undefined, undefined],
  );
  t.like(await requestHttp3(url, '/here'), { text: 'hello', headers: { 'alt-svc': undefined } });
});

test("a listener that is written in H2O's way serves, and is not advertised", async (t) => {
  const listen = [
    { ...ANY_PORT, ssl },
    { ...ANY_PORT, ssl, quic: { retry: true } },
  ];
  const { tcp, url } = await start(t, { listen, 'http3': false, 'http3-gso': false });
  t.is((await request(tcp, '/')).headers['alt-svc'], undefined);
  t.is((await requestHttp3(url, '/')).text, 'hello');
});

test('a wildcard listener knows which address was asked', async (t) => {
  const { port } = await start(t, {
    listen: { host: '0.0.0.0', port: 0, type: 'quic', ssl },
    paths: { '/': { ...HELLO, 'header.set': { '!format': 'x-local: %A' } } },
  });
  t.is((await requestHttp3(`https://127.0.0.9:${port}/`, '/')).headers['x-local'], '127.0.0.9');
});

test('max-quic-connections refuses QUIC, leaves TCP alone, and shows on the status page', async (t) => {
  const paths = { '/': HELLO, '/status': { status: true } };
  const { tcp, url, port, log } = await start(t, { 'max-quic-connections': 1, paths });
  const rows = async () => JSON.parse((await request(tcp, '/status/json?show=quic')).text).quic;
  const first = await connectHttp3(url);
  await first.request('/');
  await t.throwsAsync(connectHttp3(url), { message: /refused/ });
  t.regex(log.join(), /max-quic-connections \(1\) is reached/);
  const listener = `quic://127.0.0.1:${port}/`;
  t.like(await rows(), [{ listener, connections: 1, handshakes: 0, accepted: 1 }]);
  t.regex((await request(tcp, '/status/metrics')).text, /^h2o_quic_refused_total\{listener="quic:[^"]+"\} [1-9]/m);
  first.close();
  await until(async () => (await rows())[0].connections === 0, 'the connection to close');
  t.is((await requestHttp3(url, '/')).text, 'hello');
});

test('QUIC connections count toward max-connections', async (t) => {
  const { url, log } = await start(t, { 'max-connections': 1 });
  const first = await connectHttp3(url);
  t.teardown(first.close);
  await first.request('/');
  await t.throwsAsync(connectHttp3(url), { message: /refused/ });
  t.regex(log.join(), /max-connections \(1\) is reached/);
});

test("a handshake for one host does not open another's that demands a client certificate", async (t) => {
  const paths = { '/': HELLO };
  const guarded = { ...ssl, 'client-ca-file': ssl['certificate-file'] };
  const probe = createSocket('udp4');
  await once(probe.bind(0, '127.0.0.1'), 'listening');
  const address = { host: '127.0.0.1', port: probe.address().port, type: 'quic' };
  await once(probe.close(), 'close');
  const { url } = await start(t, {
    listen: undefined,
    http3: false,
    hosts: {
      'open.example': { listen: { ...address, ssl }, paths },
      'guarded.example': { listen: { ...address, ssl: guarded }, paths },
    },
  });
  const ask = (host) => requestHttp3(url, '/', { servername: 'open.example', headers: { host } });
  t.like([await ask('open.example'), await ask('guarded.example')], [{ status: 200 }, { status: 421 }]);
});

test('a UDP port that is in use stops the start, and one that the server had is free after it', async (t) => {
  const port = await holdUdpPort(t);
  await t.throwsAsync(start(t, { listen: { host: '127.0.0.1', port, type: 'quic', ssl } }), {
    message: `cannot listen for QUIC on 127.0.0.1 port ${port}: the address is already in use (EADDRINUSE)`,
  });
  const started = await start(t, {});
  const connection = await connectHttp3(started.url);
  await connection.request('/');
  await started.server.close();
  await connection.closed;
  t.is(await holdUdpPort(t, started.port), started.port);
});
