import { join } from 'node:path';
import test from 'ava';
import { loadConfig } from '../../../dist/core/plan/load.js';
import { tempDir } from '../../support/files.js';

async function load(directives, global = {}) {
  const paths = { '/': { 'proxy.reverse.url': 'http://127.0.0.1:3000/', ...directives } };
  return loadConfig({ listen: 0, ...global, hosts: { default: { paths } } }, { inProcess: true });
}

const reports = test.macro({
  title: (_, directives, severity) => `${JSON.stringify(directives).slice(0, 90)} gets ${severity ?? 'no report'}`,
  async exec(t, directives, severity, message) {
    const { diagnostics } = await load(directives);
    t.deepEqual(
      diagnostics.map((each) => each.severity),
      severity ? [severity] : [],
    );
    if (message) t.regex(diagnostics[0].message, message);
  },
});

for (const url of [
  '127.0.0.1:3000',
  'ftp://a/',
  'http://',
  'http://u:p@a/',
  'http://a:0/',
  'http://a:70000/',
  'http://[1:2]/',
  'http://a b/',
  `http://[unix:/${'a'.repeat(120)}]/`,
]) {
  test(reports, { 'proxy.reverse.url': url }, 'error', /expected a URL such as/);
}
test(reports, { 'proxy.reverse.url': [] }, 'error', /one backend or more/);
test(reports, { 'proxy.reverse.url': [{ url: 'http://a/', weight: 257 }] }, 'error', /1 to 256/);
test(
  reports,
  { 'proxy.reverse.url': { backends: ['http://a/'], balancer: 'random' } },
  'error',
  /round-robin, least-conn/,
);
test(reports, { 'proxy.reverse.url': { backends: 'http://a_b.internal/' } });
test(reports, { 'proxy.health-check': { path: 'health' } }, 'error', /starts with \//);
test(reports, { 'proxy.health-check': { path: '/', interval: 5 } }, 'error', /milliseconds from 50 up/);
test(reports, { 'proxy.health-check': true }, 'error');
test(reports, { 'proxy.timeout.io': 'soon' }, 'error', /milliseconds/);
test(reports, { 'proxy.ssl.pin': ['sha256/short'] }, 'error', /SHA-256/);
test(reports, { 'proxy.ssl.pin': [] }, 'error', /one pin or more/);
test(reports, { 'proxy.ssl.pin': [`sha256/${'A'.repeat(43)}=`] }, 'error', /not https/);
test(reports, { 'proxy.ssl.cafile': '/nonexistent/ca.pem' }, 'error', /cannot read the CA file/);
test(
  'a CA file with no certificate is an error',
  reports,
  { 'proxy.ssl.cafile': join(tempDir({ ca: 'text' }), 'ca') },
  'error',
  /no PEM certificate/,
);
test(reports, { 'proxy.header.set': 'upgrade: websocket' }, 'warning', /never passed/);
test(reports, { 'proxy.header.set': 'content-length: 0' }, 'error');
test(reports, { 'proxy.connect-udp': ['+*:443'] }, 'error', /only TCP is tunnelled/);
test(reports, { 'proxy.http2.force-cleartext': true }, 'warning', /unless proxy.http2.ratio is 100/);
test(reports, { 'proxy.http3.ratio': 100 }, 'error', /HTTP\/1\.1 or HTTP\/2/);
test(reports, { 'proxy.http2.ratio': -1 }, 'warning', /no effect/);
test(reports, { 'proxy.http2.ratio': 100, 'proxy.http2.force-cleartext': true });
test(reports, { 'proxy.http2.ratio': 0, 'proxy.http3.ratio': 0, 'proxy.http2.force-cleartext': false });

test('the connect and first-byte timeouts follow proxy.timeout.io unless they are set, at any level', async (t) => {
  const { plan } = await load({ 'proxy.timeout.io': '1.5s' }, { 'proxy.timeout.connect': 200 });
  t.like(plan.steps.find(({ name }) => name === 'proxy.reverse.url').options.forward.client, {
    connectTimeout: 200,
    firstByteTimeout: 1500,
    ioTimeout: 1500,
  });
});
