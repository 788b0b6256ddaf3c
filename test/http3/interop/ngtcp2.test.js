// The built `h2o`, with two workers, and a client that we did not write.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createHash } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { hasQuicInterface, whyNoQuic } from '../../../dist/core/tls/openssl/quic/support.js';
import { digest, startBackend } from '../../support/backends.js';
import { freePort } from '../../support/clients.js';
import { LEAN } from '../../support/deploy.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { issue, startServer } from '../../support/tls.js';
import { until } from '../../support/wait.js';
import { NAMES, TIMEOUTS, ask, quicPorts, sessionFlags, testQuicWith } from './gtlsclient.js';

const test = testQuicWith('gtlsclient');
const [HELD, STAFF, UNKNOWN] = NAMES;
const [FILE, LARGE] = [patternBytes(30_000), patternBytes(500_000)];
const root = tempDir({ 'file.bin': FILE, 'large.bin': LARGE, 'a.txt': 'a' });
const LOSS = ['--tx-loss=0.1', '--rx-loss=0.1'];
const ca = await issue('CA', { ca: true });
const [site, held, employee, stranger] = await Promise.all([
  issue('site', { issuer: ca, names: ['localhost'] }),
  issue('held', { issuer: ca, type: 'rsa' }),
  issue('employee', { issuer: ca }),
  issue('stranger'),
]);
const showing = ({ files }) => [`--cert=${files['certificate-file']}`, `--key=${files['key-file']}`];
const urlsSeen = [];
let server, backend, port, retryPort;

/** Says what it was sent. `/careful` will not risk a replay. */
async function describe(request, response) {
  urlsSeen.push(request.url);
  const hash = createHash('sha256');
  for await (const chunk of request) hash.update(chunk);
  const early = request.headers['early-data'] ?? null;
  if (request.url === '/careful' && early !== null) response.statusCode = 425;
  response.end(JSON.stringify({ early, digest: hash.digest('hex') }));
}

ava.before(async () => {
  if (whyNoQuic() !== null) return;
  backend = await startBackend(null, describe);
  const paths = { '/': { 'file.dir': root }, '/backend': { 'proxy.reverse.url': backend.url } };
  const [shared, other] = [await freePort(), await freePort()];
  const listen = (ssl, rest) => ({ host: '127.0.0.1', port: shared, type: 'quic', ssl, ...rest });
  const strict = { 'cipher-suite-tls1.3': ['TLS_AES_256_GCM_SHA384'], 'key-exchange-tls1.3': ['secp384r1'] };
  const hosts = {
    localhost: { listen: [listen(site.ssl), listen(site.ssl, { port: other, quic: { retry: true } })], paths },
    [HELD]: { listen: listen({ ...held.ssl, ...strict, neverbleed: true }), paths },
    [STAFF]: { listen: listen({ ...site.ssl, 'client-ca-file': ca.file }), paths },
  };
  const config = { ...TIMEOUTS, 'num-threads': 2, 'http3-early-data': true, hosts };
  server = await startServer(null, config, LEAN.env);
  [port, retryPort] = await quicPorts(server, 2);
});
// A drain would wait for the handshakes that some of these tests leave unfinished.
ava.after.always(() => Promise.all([server?.stop('SIGKILL'), backend?.close()]));

/** Downloads the file with these flags, checks its bytes, and gives the result. */
async function download(t, flags, at = port) {
  const result = await ask(at, '/file.bin', ['--no-quic-dump', ...flags]);
  t.is(digest(result.body), digest(FILE), result.log.slice(-3000));
  return result;
}

test('a download and an upload are right with 10% loss each way', async (t) => {
  t.is(digest((await ask(port, '/large.bin', [...LOSS, '--quiet'])).body), digest(LARGE));
  const { text } = await ask(port, '/backend/up', [...LOSS, '--quiet', '-m', 'POST', '-d', join(root, 'large.bin')]);
  t.is(JSON.parse(text).digest, digest(LARGE));
});

for (const cipher of ['AES-128-GCM', 'AES-256-GCM', 'CHACHA20-POLY1305']) {
  test(`${cipher} works before and after a key update`, async (t) => {
    const only = `--ciphers=NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+${cipher}`;
    const result = await download(t, [only, '--key-update=10ms', '--delay-stream=50ms']);
    t.is(result.cipher, cipher);
    t.regex(result.log, /pkt rx .* type=1RTT k=1/);
  });
}

for (const [what, flags] of [
  ['a client that moves to another address', []],
  ['a NAT rebinding', ['--nat-rebinding']],
]) {
  test(`the connection survives ${what}`, async (t) => {
    const { log } = await download(t, ['--change-local-addr=100ms', '--delay-stream=150ms', ...flags]);
    t.is(new Set(log.match(/(?<=Received packet: local=)\S+/g)).size, 2);
    t.regex(log, /frm rx .* PATH_CHALLENGE/);
  });
}

test('Retry is followed', async (t) => {
  t.regex((await download(t, [], retryPort)).log, /pkt rx .* type=Retry/);
});

test('a client that starts with an unknown version is told of version 1', async (t) => {
  t.regex((await download(t, ['--version=0x1a2a3a4a', '--preferred-versions=v1'])).log, /pkt rx .* type=VN/);
});

test('an upload of 100 MB reaches the backend', async (t) => {
  const [file, hash] = [join(tempDir(), 'upload'), createHash('sha256')];
  const piece = patternBytes(1_000_000);
  for (let index = 0; index < 100; index++) {
    piece.writeUInt32BE(index);
    appendFileSync(file, piece);
    hash.update(piece);
  }
  const { text } = await ask(port, '/backend/up', ['--quiet', '-m', 'POST', '-d', file]);
  t.is(JSON.parse(text).digest, hash.digest('hex'));
});

test("SNI chooses a host's key, which Neverbleed holds, and its suite and group", async (t) => {
  const result = await ask(port, '/a.txt', [], { name: HELD });
  t.like(result, { text: 'a', cipher: 'AES-256-GCM', certificate: { subject: 'CN=held' } });
  // The client's hello had no share for this group, so a HelloRetryRequest came before the ServerHello.
  t.regex(result.log, /frm rx .* Initial CRYPTO\S* offset=[1-9]/);
  t.notRegex(server.output(), /Neverbleed/);
});

test('a client certificate is demanded, checked, and not got round by the name of another host', async (t) => {
  const staff = { name: STAFF };
  t.like(await ask(port, '/a.txt', showing(employee), staff), { status: 200, text: 'a' });
  t.like(await ask(port, '/a.txt', [], staff), { status: 0, closedWith: 0x174 });
  const unknown = await ask(port, '/a.txt', showing(stranger), staff);
  t.true(unknown.status === 0 && [0x130, 0x174].includes(unknown.closedWith));
  t.is((await ask(port, '/a.txt', [], { host: STAFF })).status, 421);
});

test('a session resumes on any worker, but only under its own name', async (t) => {
  const flags = [...sessionFlags(), '--disable-early-data'];
  t.like(await ask(port, '/a.txt', flags), { text: 'a', resumed: false });
  for (let i = 0; i < 4; i++) t.like(await ask(port, '/a.txt', flags), { text: 'a', resumed: true });
  t.like(await ask(port, '/a.txt', flags, { name: UNKNOWN, host: 'localhost' }), { text: 'a', resumed: false });
});

/** Passes one client's datagrams on from `address`, which is on the loopback network, and keeps the first. */
async function startRelay(t, address) {
  const [front, back] = await Promise.all([bindUdp(t, '127.0.0.1'), bindUdp(t, address)]);
  const relay = { port: front.address().port, first: null };
  let client;
  front.on('message', (data, from) => {
    [client, relay.first] = [from, relay.first ?? data];
    back.send(data, port, '127.0.0.1');
  });
  back.on('message', (data) => front.send(data, client.port, client.address));
  return relay;
}

async function bindUdp(t, address) {
  const socket = createSocket('udp4').bind(0, address);
  t.teardown(() => socket.removeAllListeners('message').close());
  await once(socket, 'listening');
  return socket;
}

const earlyIn = ({ text }) => JSON.parse(text).early;

if (hasQuicInterface()) {
  test('0-RTT serves safe methods with Early-Data, and gives others 425', async (t) => {
    const flags = sessionFlags();
    t.is(earlyIn(await ask(port, '/backend/x', flags)), null);
    const early = await ask(port, '/backend/x', flags);
    t.regex(early.log, /frm tx .* 0RTT STREAM\S* id=0x0 /);
    t.is(earlyIn(early), '1');
    t.is((await ask(port, '/backend/careful', flags)).status, 425);
    t.is((await ask(port, '/backend/x', [...flags, '-m', 'POST'])).status, 425);
  });

  test('from another address, a session resumes without 0-RTT', async (t) => {
    const flags = sessionFlags();
    await ask(port, '/a.txt', flags);
    const moved = await ask((await startRelay(t, '127.0.0.2')).port, '/backend/x', flags);
    t.regex(moved.log, /frm tx .* 0RTT STREAM/);
    t.true(moved.resumed);
    t.is(earlyIn(moved), null);
  });

  test('a 0-RTT request that is sent again does not run again', async (t) => {
    const flags = sessionFlags();
    await ask(port, '/a.txt', flags);
    const [relay, socket] = await Promise.all([startRelay(t, '127.0.0.1'), bindUdp(t, '127.0.0.1')]);
    t.is(earlyIn(await ask(relay.port, '/backend/once', flags)), '1');
    // The copy reaches the same worker, which answers it as a new hello once it has forgotten the first connection.
    let answered = false;
    socket.on('message', () => (answered = true));
    await until(() => answered || void socket.send(relay.first, port, '127.0.0.1'), 'an answer to the copy', 90_000);
    await ask(port, '/backend/x');
    t.is(urlsSeen.filter((url) => url === '/once').length, 1);
  });
} else {
  test('without OpenSSL 3.5, http3-early-data gets a warning, and a session resumes without 0-RTT', async (t) => {
    t.regex(server.output(), /"http3-early-data" has no effect: it needs koffi and OpenSSL 3.5/);
    const flags = sessionFlags();
    await ask(port, '/a.txt', flags);
    const second = await ask(port, '/backend/x', flags);
    t.true(second.resumed);
    t.is(earlyIn(second), null);
  });
}
