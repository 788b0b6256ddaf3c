// The example site, loaded by clients that people use.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { execa } from 'execa';
import { chromium } from 'playwright-core';
import { WebSocketServer } from 'ws';
import { listen } from '../support/backends.js';
import { findProgram, testWith } from '../support/programs.js';
import { startSite } from '../support/site.js';

const root = fileURLToPath(new URL('../../examples/site', import.meta.url));
const backend = await listen(null, http.createServer());
new WebSocketServer({ server: backend.server }).on('connection', (socket, { headers }) =>
  socket.on('message', (text) => socket.send(`${text} by ${headers.via.split(' ')[0]}`)),
);
const site = await startSite(null, {
  paths: { '/': { 'file.dir': root }, '/socket': { 'proxy.reverse.url': backend.url, 'proxy.websocket': true } },
});
test.after.always(() => Promise.all([backend.close(), site.close()]));

testWith('curl')('curl loads it over every protocol', async (t) => {
  const expected = readFileSync(`${root}/index.html`, 'utf8') + readFileSync(`${root}/style.css`, 'utf8');
  for (const [url, flag, version] of [
    [site.url, '--http1.0', '1.1'],
    [site.url, '--http1.1', '1.1'],
    [site.url, '--http2', '2'],
    [site.tlsUrl, '--http1.1', '1.1'],
    [site.tlsUrl, '--http2', '2'],
  ]) {
    const result = await execa(
      'curl',
      ['-sk', '--noproxy', '*', flag, '-w', '%{stderr}%{http_version} ', url, `${url}style.css`],
      { stripFinalNewline: false },
    );
    t.is(result.stdout, expected);
    t.is(result.stderr, `${version} ${version} `);
  }
});

testWith('nghttp')('nghttp loads it with its assets, by ALPN, prior knowledge and Upgrade', async (t) => {
  for (const args of [[site.tlsUrl], [site.url], ['--upgrade', site.url]]) {
    const { stdout } = await execa('nghttp', ['-nas', ...args]);
    t.deepEqual([...stdout.matchAll(/ 200 +\S+ (\/\S*)/g)].map((match) => match[1]).sort(), [
      '/',
      '/drop.svg',
      '/protocol.js',
      '/style.css',
    ]);
  }
});

testWith('chromium')('Chromium renders it and opens a WebSocket, over HTTP/1 and HTTP/2', async (t) => {
  const browser = await chromium.launch({ executablePath: findProgram('chromium') });
  t.teardown(() => browser.close());
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  for (const [url, protocol] of [
    [site.url, 'http/1.1'],
    [site.tlsUrl, 'h2'],
  ]) {
    await page.goto(url);
    t.is(await page.textContent('#protocol'), protocol);
    t.is(await page.evaluate('getComputedStyle(document.querySelector("h1")).color'), 'rgb(24, 119, 201)');
    t.true(await page.evaluate('document.querySelector("img").naturalWidth > 0'));
    const echo = `new Promise((resolve, reject) => {
      const socket = new WebSocket(location.origin.replace('http', 'ws') + '/socket');
      socket.onopen = () => socket.send('hello');
      socket.onmessage = ({ data }) => (socket.close(), resolve(data));
      socket.onerror = reject;
    })`;
    t.is(await page.evaluate(echo), protocol === 'h2' ? 'hello by 2' : 'hello by 1.1');
  }
});
