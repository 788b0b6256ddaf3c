// Our two ends of the handshake against each other, and what each must refuse. test/http3/interop has other clients.
import { spawnSync } from 'node:child_process';
import ava from 'ava';
import fc from 'fast-check';
import { createQuicClientTls } from '../../../dist/core/tls/openssl/quic/client.js';
import { hasQuicInterface, whyNoQuic } from '../../../dist/core/tls/openssl/quic/support.js';
import { APPLICATION, HANDSHAKE, INITIAL } from '../../../dist/core/tls/quic/handshake.js';
import { rememberedLimits } from '../../../dist/core/tls/quic/remembered-limits.js';
import { ReplayGuard } from '../../../dist/core/tls/quic/replay-guard.js';
import { runs } from '../../support/fuzz.js';
import { quicServerTls, quicTlsPair } from '../../support/quic-tls.js';
import { issue, oneHost, paths } from '../../support/tls.js';

const test = whyNoQuic() === null ? ava : ava.skip;
const PARAMETERS = { client: Buffer.from('0f0163', 'hex'), server: Buffer.from('0f0173', 'hex') };
const clientOf = (options) => createQuicClientTls({ host: 'localhost', protocols: ['h3'], verify: false, ...options });
const message = (type, ...body) => Buffer.from([type, 0, 0, body.length, ...body]);

/** One end, which notes all that its sink is told. */
function makeEnd(tls, role) {
  const end = { events: [], outbox: [], sealing: [], opening: [], failure: null, complete: false };
  const note = (name, act) => (level, value) => {
    end.events.push(typeof level === 'number' ? `${name} ${level}` : name);
    act(level, value);
  };
  const sink = {
    onCryptoData: note('data', (level, data) => end.outbox.push([level, data])),
    onSealingKey: note('sealing', (level, key) => (end.sealing[level] = key)),
    onOpeningKey: note('opening', (level, key) => (end.opening[level] = key)),
    onPeerParameters: note('parameters', (parameters) => (end.parameters = parameters)),
    onComplete: note('complete', () => (end.complete = true)),
    onFailure: note('failure', (code, reason) => (end.failure = { code, reason })),
  };
  end.handshake = tls.createHandshake(PARAMETERS[role], sink, '127.0.0.1');
  end.handshake.start();
  return end;
}

/** Runs a handshake. `carry` turns each `[level, data]` into the pieces that arrive. */
function shakeHands(tls, carry = (piece) => [piece]) {
  const [client, server] = [makeEnd(tls.client, 'client'), makeEnd(tls.server, 'server')];
  while (client.outbox.length + server.outbox.length > 0) {
    for (const [from, to, role] of [
      [client, server, 'client'],
      [server, client, 'server'],
    ]) {
      for (const [level, data] of from.outbox.splice(0).flatMap((piece) => carry(piece, role))) {
        const lent = Buffer.from(data);
        to.handshake.receive(level, lent);
        lent.fill(0);
      }
    }
  }
  return { client, server };
}

function assertAgreed(t, { client, server }) {
  t.deepEqual([client.failure, server.failure, client.complete, server.complete], [null, null, true, true]);
  for (const [from, to] of [
    [client, server],
    [server, client],
  ]) {
    for (const level of [HANDSHAKE, APPLICATION]) {
      const packet = Buffer.concat([Buffer.from('\x40\x05hello')], 23);
      from.sealing[level].seal(packet, 0, 1, 7, 5);
      from.sealing[level].protectHeaders();
      t.is(to.opening[level].unprotectHeader(packet, 0, 1), 5);
      t.true(to.opening[level].open(packet, 0, 1, 23, 5));
    }
  }
}

/** A `carry` that changes the client's hello. */
const changeHello =
  (change) =>
  ([level, data], role) => [[level, role === 'client' && level === INITIAL ? change(Buffer.from(data)) : data]];

/** Gives the extension that starts with these bytes a number that means nothing. */
const hideExtension = (start) =>
  changeHello((hello) => {
    hello.writeUInt16BE(0xfafa, hello.indexOf(start, 38, 'hex'));
    return hello;
  });

test('both ends agree on keys, parameters and protocol, and say so in order', async (t) => {
  const { client, server } = shakeHands(await quicTlsPair());
  assertAgreed(t, { client, server });
  t.deepEqual([client.parameters, server.parameters], [PARAMETERS.server, PARAMETERS.client]);
  t.deepEqual([client.handshake.protocol, server.handshake.protocol], ['h3', 'h3']);
  t.like(server.handshake.info, {
    version: 'TLSv1.3',
    cipher: 'TLS_AES_128_GCM_SHA256',
    cipherBits: 128,
    resumed: false,
    serverName: 'localhost',
  });
  const order = 'data 0, sealing 1, opening 1, parameters, data 1, sealing 2, data 2, opening 2, complete';
  t.is(server.events.join(', '), order);
});

test('messages may come a byte at a time', async (t) => {
  const ends = shakeHands(await quicTlsPair(), ([level, data]) => [...data].map((byte) => [level, Buffer.of(byte)]));
  assertAgreed(t, ends);
});

test("SNI chooses a host's certificate, suite and group, also through a HelloRetryRequest", async (t) => {
  // This certificate is longer than a TLS record.
  const names = ['b.test', ...Array.from({ length: 400 }, (_, index) => `${'n'.repeat(40)}${index}.test`)];
  const [a, b] = [await issue('a', { names: ['a.test'] }), await issue('b', { names })];
  const suites = ['TLS_AES_128_CCM_SHA256', 'TLS_AES_256_GCM_SHA384'];
  const ssl = { ...b.ssl, 'cipher-suite-tls1.3': suites, 'key-exchange-tls1.3': ['secp384r1'] };
  const listen = (ssl) => ({ host: '127.0.0.1', port: 8443, ssl });
  const hosts = { 'a.test': { listen: listen(a.ssl), paths }, 'b.test': { listen: listen(ssl), paths } };
  const server = await quicServerTls({ hosts });
  assertAgreed(t, shakeHands({ server, client: clientOf({ host: 'a.test', verify: true, ca: a.cert }) }));
  const ends = shakeHands({ server, client: clientOf({ host: 'b.test', verify: true, ca: b.cert }) });
  assertAgreed(t, ends);
  t.deepEqual(ends.server.handshake.site.names, ['b.test']);
  t.is(ends.server.handshake.info.cipher, 'TLS_AES_256_GCM_SHA384');
  t.deepEqual(ends.server.events.slice(0, 2), ['data 0', 'data 0']);
  t.is(ends.server.events.filter((event) => event === 'parameters').length, 1);
});

test('the client refuses a certificate that it cannot trust, or that is for another host', async (t) => {
  const own = await issue('own', { names: ['localhost', '127.0.0.1'] });
  const server = await quicServerTls(oneHost(own.ssl));
  const failure = (options) => shakeHands({ server, client: clientOf({ verify: true, ...options }) }).client.failure;
  t.is(failure({ ca: own.cert, host: '127.0.0.1' }), null);
  t.regex(failure({ ca: own.cert, host: '127.0.0.2' }).reason, /IP address mismatch/);
  t.regex(failure({ ca: own.cert, host: 'other.test' }).reason, /hostname mismatch/);
  t.deepEqual(failure({ ca: (await issue('other')).cert }), {
    code: 0x130,
    reason: 'TLS: certificate verify failed: self-signed certificate',
  });
});

test('the server refuses what its settings forbid', async (t) => {
  const own = await issue('own');
  const failure = async (settings) => {
    const server = await quicServerTls(oneHost({ ...own.ssl, ...settings }));
    return shakeHands({ server, client: clientOf() }).server.failure;
  };
  t.is((await failure({ 'client-ca-file': own.file })).code, 0x174);
  t.regex((await failure({ 'maximum-version': 'TLSv1.2' })).reason, /needs TLS 1.3/);
  t.regex((await failure({ 'cipher-suite-tls1.3': ['TLS_AES_128_CCM_8_SHA256'] })).reason, /not CCM/);
});

const refuses = ava.macro(async (t, role, code, carry) => {
  const end = shakeHands(await quicTlsPair(), carry)[role];
  t.is(end.failure?.code, code);
  t.is(end.events.at(-1), `failure ${code}`);
  t.false(end.complete);
  // Nothing of the failed handshake is left for the next.
  assertAgreed(t, shakeHands(await quicTlsPair()));
});
/** A `carry` that changes what one end sends at one level. */
const change = (from, at, replace) => (piece, role) => (role === from && piece[0] === at ? replace(piece[1]) : [piece]);
const append = (from, at, extra) => change(from, at, (data) => [[at, Buffer.concat([data, extra])]]);
const flipLast = (data) => [[HANDSHAKE, data.map((byte, index) => (index === data.length - 1 ? byte ^ 1 : byte))]];
const withSessionId = (hello) => {
  const longer = Buffer.concat([hello.subarray(0, 38), Buffer.of(1, 0), hello.subarray(39)]);
  longer.writeUIntBE(longer.length - 4, 1, 3);
  return longer;
};

test('a hello without transport parameters', refuses, 'server', 0x16d, hideExtension('003900030f0163'));
test('a hello without ALPN', refuses, 'server', 0x178, hideExtension('001000050003026833'));
test('a hello without TLS 1.3', refuses, 'server', 0x146, hideExtension('002b0003020304'));
test('a hello with a session ID', refuses, 'server', 0x0a, changeHello(withSessionId));
test(
  'a hello that cannot be read',
  refuses,
  'server',
  0x132,
  changeHello(() => message(1, 3, 3)),
);
test(
  'another message in place of a hello',
  refuses,
  'server',
  0x10a,
  changeHello(() => message(20)),
);
test(
  'a message over 64 KiB',
  refuses,
  'server',
  0x0d,
  changeHello(() => Buffer.of(1, 0, 0xff, 0xfd)),
);
test('a byte after the hello', refuses, 'server', 0x0a, append('client', INITIAL, Buffer.of(20)));
test("a byte after the server's hello", refuses, 'client', 0x0a, append('server', INITIAL, Buffer.of(8)));
test('a byte after Finished', refuses, 'server', 0x0a, append('client', HANDSHAKE, Buffer.of(4)));
test(
  'a hello at a later level',
  refuses,
  'server',
  0x0a,
  change('client', INITIAL, (data) => [[HANDSHAKE, data]]),
);
test(
  'Finished at the first level',
  refuses,
  'server',
  0x0a,
  change('client', HANDSHAKE, (data) => [[INITIAL, data]]),
);
test("a client's wrong Finished", refuses, 'server', 0x133, change('client', HANDSHAKE, flipLast));
test("a server's wrong Finished", refuses, 'client', 0x133, change('server', HANDSHAKE, flipLast));
test(
  'EndOfEarlyData',
  refuses,
  'server',
  0x10a,
  change('client', HANDSHAKE, () => [[HANDSHAKE, message(5)]]),
);

test('a flight with a changed byte never completes a handshake, and does no harm to the next', async (t) => {
  const tls = await quicTlsPair();
  const flights = [fc.constantFrom('client', 'server'), fc.constantFrom(INITIAL, HANDSHAKE)];
  const damage = [fc.noBias(fc.nat(10_000)), fc.integer({ min: 1, max: 255 })];
  const property = fc.property(...flights, ...damage, (role, level, place, bits) => {
    const flip = (data) => [[level, data.map((byte, index) => (index === place % data.length ? byte ^ bits : byte))]];
    const { client, server } = shakeHands(tls, change(role, level, flip));
    t.false(server.complete);
    for (const end of [client, server]) {
      t.not(end.failure?.reason, 'internal error');
      end.handshake.free();
      for (const key of [...end.sealing, ...end.opening]) key?.free();
    }
    assertAgreed(t, shakeHands(tls));
  });
  fc.assert(property, runs(40));
});

test('a client with no protocol in common is refused', async (t) => {
  const { server } = shakeHands({ ...(await quicTlsPair()), client: clientOf({ protocols: ['h2'] }) });
  t.deepEqual(server.events, [`failure ${0x178}`]);
});

test('after the handshake, a client takes tickets, and nothing else may come', async (t) => {
  const tls = await quicTlsPair();
  const codeAfter = (role, late) => {
    const end = shakeHands(tls)[role];
    end.handshake.receive(APPLICATION, late);
    return end.failure?.code;
  };
  t.is(codeAfter('client', message(4, 0)), undefined);
  t.is(codeAfter('client', message(13, 0, 0, 0)), 0x0a);
  t.is(codeAfter('server', message(4, 0)), 0x10a);
  for (const role of ['client', 'server']) t.is(codeAfter(role, message(24, 0)), 0x10a);
});

test('a sink that frees the handshake hears no more', async (t) => {
  const { client, server } = await quicTlsPair();
  const [[, hello]] = makeEnd(client, 'client').outbox;
  const sink = new Proxy({}, { get: (_, name) => () => (calls.push(name), handshake.free()) });
  const [calls, handshake] = [[], server.createHandshake(PARAMETERS.server, sink)];
  handshake.receive(INITIAL, hello);
  handshake.receive(HANDSHAKE, message(20));
  t.deepEqual(calls, ['onCryptoData']);
});

test('a ticket allows 0-RTT only with http3-early-data, and only where OpenSSL has it', async (t) => {
  const { ssl } = await issue('own');
  const allows = async (settings) => {
    let ticket;
    const server = await quicServerTls(oneHost(ssl, settings));
    shakeHands(
      { server, client: clientOf() },
      change('server', APPLICATION, (data) => ((ticket = data), [])),
    );
    // The early_data extension, with the one size that QUIC permits: RFC 9001 section 4.6.1.
    return ticket.toString('hex').endsWith('002a0004ffffffff');
  };
  t.deepEqual([await allows({}), await allows({ 'http3-early-data': true })], [false, hasQuicInterface()]);
});

test("a hello's 0-RTT is admitted once, and not at all when too many have come", (t) => {
  const guard = new ReplayGuard();
  const start = performance.now();
  const admits = (random, seconds) => guard.admit(random, start + seconds * 1000);
  t.deepEqual([admits('a', 14), admits('a', 14), admits('b', 16), admits('a', 29)], [true, false, true, false]);
  t.is(Array.from({ length: 50_010 }, (_, index) => admits(`${index}`, 32)).filter(Boolean).length, 50_000);
  t.true(admits('c', 48));
});

test('tickets for 0-RTT depend on the limits, and not on connection IDs', (t) => {
  const limits = (text) => rememberedLimits(Buffer.from(text, 'hex'));
  t.is(limits('0f02aaaa04024400'), limits('0f01bb0402440040c80100'));
  t.not(limits('0f02aaaa04024400'), limits('0f02aaaa04024300'));
});

test('without foreign calls, the reason is given', (t) => {
  const client = new URL('../../../dist/core/tls/openssl/quic/client.js', import.meta.url);
  const script = `(await import('${client}')).createQuicClientTls({})`;
  const { stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], { env: { H2O_NATIVE: '0' } });
  t.regex(String(stderr), /Error: HTTP\/3 is not available: H2O_NATIVE=0/);
});
