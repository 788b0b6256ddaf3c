// Chromium is told nothing of QUIC. It learns of it from Alt-Svc, and sends its hello in shuffled pieces.
import { X509Certificate, createHash } from 'node:crypto';
import { chromium } from 'playwright-core';
import { digest } from '../../support/backends.js';
import { LEAN } from '../../support/deploy.js';
import { patternBytes, tempDir } from '../../support/files.js';
import { findProgram } from '../../support/programs.js';
import { issue, startServer } from '../../support/tls.js';
import { until } from '../../support/wait.js';
import { TIMEOUTS, testQuicWith } from './gtlsclient.js';

const COUNT = 120;

testQuicWith('chromium')('Chromium finds HTTP/3 by Alt-Svc, and loads a site of many files over it', async (t) => {
  const large = patternBytes(2_000_000);
  const numbers = Array.from({ length: COUNT }, (_, index) => index);
  const root = tempDir({
    'index.html': '<link rel="icon" href="data:,">',
    'many.html': `<link rel="icon" href="data:,">${numbers.map((n) => `<script defer src="${n}.js"></script>`).join('')}`,
    'large.bin': large,
    ...Object.fromEntries(numbers.map((n) => [`${n}.js`, `/*${'x'.repeat(n * 100)}*/(window.ran ??= []).push(${n});`])),
  });
  const site = await issue('site', { names: ['localhost'] });
  const listen = { host: '127.0.0.1', port: 0, ssl: site.ssl };
  const hosts = { localhost: { paths: { '/': { 'file.dir': root } } } };
  const server = await startServer(t, { ...TIMEOUTS, http3: true, listen, hosts }, LEAN.env);
  const key = new X509Certificate(site.cert).publicKey.export({ type: 'spki', format: 'der' });
  const args = [
    `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`,
    // Over QUIC it trusts a private CA only for the hosts that this flag names. The port is not ours, so none is forced.
    '--origin-to-force-quic-on=localhost:1',
    '--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND',
  ];
  const browser = await chromium.launch({ executablePath: findProgram('chromium'), args });
  t.teardown(() => browser.close());
  const page = await browser.newPage();
  const protocols = () =>
    page.evaluate('[...new Set(performance.getEntries().flatMap((e) => e.nextHopProtocol ?? []))]');
  const load = async (path) => (await page.goto(`https://localhost:${server.port}/${path}`), protocols());

  t.deepEqual(await load(''), ['h2']);
  let tries = 0;
  await until(async () => (await load(`?${tries++}`))[0] === 'h3', 'a page over HTTP/3');
  t.deepEqual(await load('many.html'), ['h3']);
  t.deepEqual(await page.evaluate('window.ran'), numbers);
  const hash = await page.evaluate(async () => {
    const bytes = await crypto.subtle.digest('SHA-256', await (await fetch('large.bin')).arrayBuffer());
    return [...new Uint8Array(bytes)];
  });
  t.is(Buffer.from(hash).toString('hex'), digest(large));
  t.deepEqual(await protocols(), ['h3']);
});
