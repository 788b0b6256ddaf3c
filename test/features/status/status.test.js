import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { chromium } from 'playwright-core';
import { loadConfig } from '../../../dist/core/plan/load.js';
import { freePort, rawConnection, rawExchange, request } from '../../support/clients.js';
import { tempDir } from '../../support/files.js';
import { childrenOf } from '../../support/h2o.js';
import { gate, handledBy } from '../../support/handler.js';
import { frame, rawHttp2, requestFrame, word } from '../../support/http2-frames.js';
import { startLogging } from '../../support/logs.js';
import { findProgram, testWith } from '../../support/programs.js';
import { startSite, testEachProtocol } from '../../support/site.js';
import { until } from '../../support/wait.js';

const files = { 'file.dir': tempDir({ 'index.html': 'hello' }) };
const json = async (url, query = '') => JSON.parse((await request(url, `/status/json${query}`)).text);

function startStatus(t, paths = {}, config = {}) {
  return startSite(t, { paths: { '/': files, '/status': { status: true }, ...paths }, ...config });
}

/** A path whose requests wait for `release`. */
function holding() {
  const [arrived, released] = [gate(), gate()];
  return {
    arrived,
    release: released.open,
    path: handledBy(() => (arrived.open(), released.then(() => ({ body: '' })))),
  };
}

testEachProtocol('a request in flight is listed until it ends', async (t, protocol) => {
  const slow = holding();
  const site = await startStatus(t, { '/slow': slow.path });
  const pending = site.client(protocol)('/slow?a=1', { headers: { 'user-agent': '"\xc3\xa9\\' } });
  await slow.arrived;
  const listed = async () => (await json(site.url, '?show=requests')).requests.filter(({ path }) => path === '/slow');
  t.like((await listed())[0], {
    'host': '127.0.0.1',
    'method': 'GET',
    'query': '?a=1',
    'user-agent': '"é\\',
    'process-time': null,
    'ssl.protocol-version': protocol === 'HTTP/1' ? null : 'TLSv1.3',
    'http2.stream-id': protocol === 'HTTP/2' ? '1' : null,
  });
  slow.release();
  await pending;
  t.deepEqual(await listed(), []);
});

test("errors that the server makes are counted apart from a handler's own", async (t) => {
  const site = await startStatus(t, { '/app': handledBy(() => ({ status: 404, body: 'own' })) });
  for (const path of ['/', '/missing', '/app']) await site.get(path);
  await rawExchange(site.port, 'GET / HTTP/1.1\r\n\r\n');
  const broken = rawHttp2(site.port);
  broken.send(requestFrame(1, 'no-slash'));
  await broken.waitFor({ type: 'RST_STREAM' });
  broken.send(frame('WINDOW_UPDATE', 0, 0, word(2 ** 31 - 1)));
  await broken.waitFor({ type: 'GOAWAY' });
  const leaving = rawHttp2(site.port);
  await leaving.roundTrip();
  leaving.socket.end();
  await leaving.closed;
  t.like(await json(site.url), {
    'status-errors.404': 1,
    'status-errors.400': 2,
    'http2-errors.protocol': 1,
    'http2-errors.flow-control': 1,
    'http2-errors.cancel': 0,
    'http2.read-closed': 1,
    'responses': { 200: 1, 400: 1, 404: 2 },
    'bytes-sent': 5 + 9 + 3 + 'invalid request target'.length,
    'num-sessions': 7,
    'duration-99': 0,
    'requests-timed': null,
  });
});

test('connections are counted as active, idle or closing', async (t) => {
  const site = await startStatus(t, {}, { 'http1-request-timeout': 60, 'http2-idle-timeout': 60 });
  const countsAre = (active, idle, shutdown) =>
    until(async () => {
      const events = await json(site.url, '?show=events');
      const counts = ['active', 'idle', 'shutdown'].map((state) => events[`connections.${state}`]);
      return counts.join() === [active, idle, shutdown].join();
    }, `${active} active, ${idle} idle and ${shutdown} closing`);
  const [http1, http2] = [rawConnection(site.port, { allowHalfOpen: true }), rawHttp2(site.port)];
  t.teardown(() => [http1, http2].forEach(({ socket }) => socket.destroy()));
  http1.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await Promise.all([http1.waitFor(/^HTTP\/1.1 200/), http2.roundTrip()]);
  // The request for the status is itself active.
  await countsAre(1, 2, 0);
  t.regex((await site.get('/status/metrics')).text, /^h2o_connections_by_state\{state="idle"\} 2$/m);
  http1.write('POST / HTTP/1.1\r\nHost: a\r\n');
  await countsAre(2, 1, 0);
  // After refusing a request, the server lingers until the client closes too.
  http1.write('Content-Length: x\r\n\r\nmore');
  await countsAre(1, 1, 1);
});

test('show chooses sections, other paths go on to the next handler, and other methods are refused', async (t) => {
  const site = await startStatus(t, {
    '/status': { 'status': true, 'file.dir': tempDir({ other: 'file' }) },
    '/off': { status: false },
  });
  t.deepEqual(Object.keys(await json(site.url, '?show=requests,unknown')), ['requests']);
  t.deepEqual(await json(site.url, '?x&show=errors'), await json(site.url, '?show=events'));
  t.is((await site.get('/status/other')).text, 'file');
  t.is((await site.get('/off/json')).status, 404);
  t.like(await site.get('/status/json', { method: 'DELETE' }), { status: 405, headers: { allow: 'GET, HEAD' } });
});

test('without a status handler, no route has anything to run for it', async (t) => {
  const { plan, diagnostics } = await loadConfig(
    { 'listen': 0, 'duration-stats': true, 'hosts': { a: { paths: { '/': { ...files, status: false } } } } },
    { inProcess: true },
  );
  t.deepEqual([plan.steps.map(({ name }) => name), plan.services], [['file.dir'], {}]);
  t.regex(diagnostics.map(({ message }) => message).join(), /"duration-stats" has no effect/);
});

test('metrics are Prometheus text, with durations, backends and logs', async (t) => {
  const down = `http://127.0.0.1:${await freePort()}`;
  const log = join(tempDir(), 'a"b\\c');
  const slow = handledBy(() => new Promise((resolve) => setTimeout(resolve, 60, { body: '' })));
  const site = await startStatus(
    t,
    { '/down': { 'proxy.reverse.url': down }, '/slow': slow },
    { 'duration-stats': true, 'access-log': log },
  );
  for (const path of ['/', '/', '/', '/down', '/slow']) await site.get(path);
  const { text, headers } = await site.get('/status/metrics');
  t.is(headers['content-type'], 'text/plain; version=0.0.4; charset=utf-8');
  const types = new Map();
  const values = new Map();
  for (const line of text
    .trimEnd()
    .split('\n')
    .filter((each) => !each.startsWith('# HELP '))) {
    const [, declared, type] = /^# TYPE (\w+) (counter|gauge|summary)$/.exec(line) ?? [];
    const [, series, name, value] =
      /^((\w+)(?:\{\w+="(?:[^"\\]|\\["\\n])*"(?:,\w+="[^"]*")*\})?) ([\d.e+-]+)$/.exec(line) ?? [];
    t.true(
      type === undefined
        ? types.has(name?.replace(/_(sum|count)$/, '')) && !values.has(series)
        : declared.endsWith('_total') === (type === 'counter'),
      line,
    );
    if (type === undefined) values.set(series, Number(value));
    else types.set(declared, type);
  }
  t.like(Object.fromEntries(values), {
    'h2o_requests_total{status="200"}': 4,
    'h2o_status_errors_total{status="502"}': 1,
    [`h2o_backends_failures_total{url="${down}"}`]: 1,
    [`h2o_access_logs_dropped_lines_total{target=${JSON.stringify(log)}}`]: 0,
    'h2o_request_phase_seconds_count{phase="duration"}': 5,
    'h2o_request_phase_seconds{phase="header-time",quantile="0.99"}': 0,
  });
  const slowest = values.get('h2o_request_phase_seconds{phase="process-time",quantile="0.99"}');
  t.true(slowest > 0.03 && slowest < 1.01 * values.get('h2o_request_phase_seconds_sum{phase="process-time"}'));
  t.true((await json(site.url))['process-time-99'] > 30_000);
});

test('figures are summed over the workers, and survive the death of one', async (t) => {
  const server = await startLogging(t, { 'num-threads': 2, 'duration-stats': true });
  const held = Array.from({ length: 24 }, () => rawConnection(server.port));
  for (const connection of held) connection.write('GET /missing HTTP/1.1\r\nHost: a\r\n\r\n');
  await Promise.all(held.map((connection) => connection.waitFor(/not found/)));
  t.like(await json(server.url), {
    'connections': 25,
    'num-sessions': 25,
    'status-errors.404': 24,
    'requests-timed': 24,
    'workers-reporting': 2,
  });
  process.kill(
    childrenOf(server.pid).find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('worker-main')),
    'SIGKILL',
  );
  await server.waitFor(/was killed by SIGKILL/);
  t.like(await until(() => json(server.url).then((status) => status['workers-reporting'] === 2 && status)), {
    'status-errors.404': 24,
    'responses': { 404: 24 },
  });
  for (const connection of held) connection.socket.destroy();
});

testWith('chromium')(
  "the page follows the server, shows a client's text as text, and says when it is out of date",
  async (t) => {
    const slow = holding();
    const site = await startStatus(t, { '/slow': slow.path, '/down': { 'proxy.reverse.url': 'http://127.0.0.1:1' } });
    const browser = await chromium.launch({ executablePath: findProgram('chromium') });
    t.teardown(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 1200, height: 800 } });
    const problems = [];
    page
      .on('pageerror', (error) => problems.push(error.message))
      .on('console', (message) => problems.push(message.text()));
    await page.goto(`${site.url}status`);
    await page.getByRole('cell', { name: 'http://127.0.0.1:1' }).waitFor();
    const markup = '<img src=x onerror=alert(1)>';
    const pending = site.get('/slow/<b>', { headers: { 'user-agent': markup } });
    const long = site.get(`/slow/${'a'.repeat(200)}`, { headers: { 'user-agent': 'Mozilla/5.0 '.repeat(15) } });
    await site.get('/missing');
    for (const name of [markup, 'a'.repeat(200), '/slow/<b>', 'status-errors.404'])
      await page.getByRole('cell', { name }).waitFor();
    t.is(await page.locator('img, b').count(), 0);
    t.is(await page.evaluate('getComputedStyle(document.querySelector("main")).display'), 'grid');
    const isCut = '[...document.querySelectorAll("section, td")].some((box) => box.scrollWidth > box.clientWidth)';
    t.false(await page.evaluate(isCut));
    t.deepEqual(problems, []);
    slow.release();
    await Promise.all([pending, long]);
    await site.close();
    t.regex(await page.getByRole('alert').textContent(), /cannot be reached/);
  },
);
