// npm run pictures
// Makes the README's pictures from the built command, with Chromium. The server and its traffic are on loopback.
import http from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { escapeHtml } from '../dist/core/system/escape.js';
import { startBackend } from '../test/support/backends.js';
import { request } from '../test/support/clients.js';
import { tempDir } from '../test/support/files.js';
import { runH2o, startH2o, writeConfig } from '../test/support/h2o.js';

const PICTURES = fileURLToPath(new URL('../docs/pictures', import.meta.url));
const MISTAKES = `listen: 8080
hosts:
  example.com:
    paths:
      /:
        root: /srv/site
        expires: tomorrow
      /api:
        proxy.reverse.ulr: http://127.0.0.1:3000/
`;
/** The terminal's styles, by their SGR codes. */
const STYLES = {
  1: 'font-weight:bold',
  2: 'opacity:.6',
  31: 'color:#ff8a80',
  32: 'color:#8bd49c',
  33: 'color:#f2c94c',
  36: 'color:#5db2f5',
};
const BROWSER = 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36';

const teardowns = [];
const scope = { teardown: (work) => teardowns.unshift(work) };
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
try {
  await drawErrors();
  await drawStatus();
} finally {
  await browser.close();
  for (const work of teardowns) await work();
}

async function drawErrors() {
  const options = { cwd: tempDir({ 'h2o.conf': MISTAKES }), env: { FORCE_COLOR: '1' }, all: true };
  const { all } = await runH2o(['check-config', 'h2o.conf'], options);
  const html = escapeHtml(all).replace(/\x1b\[(\d+)m/g, (_, code) =>
    code in STYLES ? `<span style="${STYLES[code]}">` : '</span>',
  );
  const page = await browser.newPage({ viewport: { width: 960, height: 100 } });
  const style = 'margin:0;padding:16px;background:#10161c;color:#e4eaf0;font:14px/1.4 monospace;white-space:pre-wrap';
  await page.setContent(`<body style="margin:0"><pre style="${style}">$ h2o check-config h2o.conf\n${html}</pre>`);
  await page.locator('pre').screenshot({ path: join(PICTURES, 'check-config.png') });
}

async function drawStatus() {
  const backend = await startBackend(scope, ({ url }, response) =>
    url.startsWith('/events') ? response.write('data: 1\n\n') : response.end('{}'),
  );
  const paths = {
    '/': { 'file.dir': tempDir({ 'index.html': 'home' }) },
    '/api': { 'proxy.reverse.url': backend.url, 'proxy.timeout.io': '5m' },
    '/status': { status: true },
  };
  const config = {
    'listen': { host: '127.0.0.1', port: 0 },
    'num-threads': 2,
    'duration-stats': true,
    'hosts': { default: { paths } },
  };
  const { url } = await startH2o(scope, ['-c', writeConfig(config)]);
  const stream = http
    .get(`${url}api/events?topic=orders`, { headers: { 'user-agent': BROWSER } })
    .on('error', () => {});
  scope.teardown(() => stream.destroy());
  const page = await browser.newPage({ viewport: { width: 1200, height: 100 } });
  await page.goto(`${url}status/`);
  for (let round = 0; round < 1200; round++) {
    const targets = ['/', '/', '/api/orders', round % 20 === 0 ? '/missing' : '/'];
    await Promise.all([sleep(100), ...targets.map((path) => request(url, path))]);
  }
  await page.screenshot({ path: join(PICTURES, 'status.png'), fullPage: true });
}
