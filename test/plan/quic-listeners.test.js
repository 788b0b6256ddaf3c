// Which QUIC listeners a configuration stands for, and what is said of those that cannot be served.
import ava from 'ava';
import { whyNoHttp3 } from '../../dist/core/plan/directives/quic-listeners.js';
import { makeCertificate } from '../support/certificates.js';
import { load } from '../support/config.js';

const test = whyNoHttp3(false) === null ? ava : ava.skip;
const { ssl } = await makeCertificate(['a.example', 'b.example']);
const SSL = `ssl: ${JSON.stringify(ssl)}`;
const HOSTS = 'hosts: {default: {paths: {}}}';
const TLS = `listen: &tls {port: 443, ${SSL}}`;

const finds = ava.macro(async (t, lines, ports, expected, message) => {
  const { plan, found, messages } = await load([...lines, HOSTS].join('\n'));
  t.deepEqual(
    found.map((each) => each.replace(/:\d+/, '')),
    expected,
  );
  if (message) t.regex(messages[0], message);
  t.deepEqual(plan?.quic?.listeners.map(({ address, twin }) => [address.port, twin]) ?? [], ports);
});

test('TLS alone has no QUIC', finds, [TLS], [], []);
test("H2O's way", finds, [TLS, 'listen: {<<: *tls, type: quic}'], [[443, null]], []);
test('QUIC alone', finds, [`listen: {port: 443, quic: {retry: ON}, ${SSL}}`], [[443, null]], []);
test('a twin', finds, ['listen: 80', TLS, 'http3: ON'], [[443, 1]], []);
test('a twin that is written out', finds, [TLS, 'listen: {<<: *tls, quic: {ecn: OFF}}', 'http3: ON'], [[443, 0]], []);
test(
  'no twin for a Unix socket',
  finds,
  [`listen: {type: unix, port: /tmp/a.sock, ${SSL}}`, 'http3: ON'],
  [],
  ['2 warning no-effect'],
);
test(
  'no ssl, beside TLS',
  finds,
  [TLS, 'listen: {port: 443, type: quic}'],
  [],
  ['2 warning no-effect'],
  /needs an ssl/,
);
test('no ssl, alone', finds, ['listen: {port: 443, type: quic}'], [], ['1 error unsupported'], /no listener for TLS/);
test(
  'no TLS 1.3',
  finds,
  [`listen: {port: 443, ssl: ${JSON.stringify({ ...ssl, 'maximum-version': 'TLSv1.2' })}}`, 'http3: ON'],
  [],
  ['1 warning no-effect'],
  /needs TLS 1\.3/,
);
test(
  'an unknown attribute',
  finds,
  [TLS, 'listen: {<<: *tls, quic: {retries: ON}}'],
  [],
  ['2 error unknown-attribute'],
);
test(
  'a congestion control that QUIC lacks',
  finds,
  [TLS, 'listen: {<<: *tls, type: quic, cc: Pico}'],
  [[443, null]],
  ['2 warning no-effect'],
  /uses cubic/,
);
test('initcwnd goes to the twin', finds, [`listen: {port: 443, initcwnd: 30, ${SSL}}`, 'http3: ON'], [[443, 0]], []);
test('initcwnd without QUIC', finds, [`listen: {port: 443, initcwnd: 30, ${SSL}}`], [], ['1 warning no-effect']);
test(
  'the PROXY protocol',
  finds,
  [TLS, 'listen: {<<: *tls, type: quic, proxy-protocol: ON}'],
  [[443, null]],
  ['2 warning no-effect'],
);
test(
  'UDP addresses that overlap',
  finds,
  [`listen: {port: 443, type: quic, ${SSL}}`, `listen: {host: 127.0.0.1, port: 443, type: quic, ${SSL}}`],
  [],
  ['2 error listener-clash'],
);

test('a twin serves every host of its address, though only one of them tunes it', async (t) => {
  const { plan, found } = await load(
    [
      'http3: ON',
      'http3-idle-timeout: 2m',
      'hosts:',
      `  a.example: {listen: &tls {port: 443, ${SSL}}, paths: {}}`,
      '  b.example: {listen: [*tls, {<<: *tls, cc: reno, quic: {max-streams-bidi: 7, rcvbuf: 1MB}}], paths: {}}',
    ].join('\n'),
  );
  t.deepEqual(found, []);
  t.is(plan.quic.listeners.length, 1);
  t.like(plan.quic.listeners[0], {
    hosts: [0, 1],
    twin: 0,
    socket: { receiveBuffer: 1024 * 1024 },
    transport: { congestionControl: 'reno', maxBidirectionalStreams: 7, idleTimeout: 120_000 },
    engine: { maxStreams: 7, idleTimeout: 120_000 },
  });
});
