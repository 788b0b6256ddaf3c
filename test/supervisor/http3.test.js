// HTTP/3 across workers, deploys and deaths. The tests share one server, and each leaves it serving.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { makeCertificate } from '../support/certificates.js';
import { request } from '../support/clients.js';
import { ANY_PORT, LEAN, application, startDeployment } from '../support/deploy.js';
import { isRunning, runH2o } from '../support/h2o.js';
import { connectHttp3, noHttp3, requestHttp3 } from '../support/http3.js';
import { startUdpRelay } from '../support/udp-relay.js';
import { until } from '../support/wait.js';

const test = noHttp3 === null ? ava.serial : ava.skip;
const answerOf = async (response) => JSON.parse((await response).text);
let site, port, url;

ava.after.always(() => site?.stop('SIGKILL'));

const ask = (path = '/') => answerOf(requestHttp3(url, path));

/** Connects until it has a connection to each of `count` workers. */
async function connectToEach(t, count) {
  const byPid = new Map();
  while (byPid.size < count) {
    const connection = await connectHttp3(url);
    t.teardown(connection.close);
    byPid.set((await answerOf(connection.request('/'))).pid, connection);
  }
  return byPid;
}

test('a twin is advertised and listed, and its workers have dropped their privileges', async (t) => {
  const { ssl } = await makeCertificate();
  const settings = { 'listen': { ...ANY_PORT, ssl }, 'http3': true, 'num-threads': 2, 'handshake-timeout': 90 };
  site = await startDeployment(null, settings);
  const [listed, number] = await site.waitFor(/quic:\/\/127\.0\.0\.1:(\d+)\//);
  [port, url] = [Number(number), `https://127.0.0.1:${number}/`];
  t.is((await request(site.url, '/', { h2: true })).headers['alt-svc'], `h3=":${port}"; ma=86400`);
  const { uid } = await ask();
  t.is(uid, (await site.ask()).uid);
  t.not(uid, 0);
  const { stdout } = await runH2o(['status', '-c', site.conf, '--json'], LEAN);
  t.deepEqual(JSON.parse(stdout).generations[0].listeners, [site.url, listed]);
});

test('a connection stays with its worker when the client changes its address', async (t) => {
  const relay = await startUdpRelay(t, port);
  const connection = await connectHttp3(relay.url);
  t.teardown(connection.close);
  const { pid } = await answerOf(connection.request('/'));
  for (let round = 0; round < 8; round++) {
    relay.rebind();
    t.like(await answerOf(connection.request('/')), { pid });
  }
});

test("a dead worker's client is reset, and the other worker's is not", async (t) => {
  const [[pid, doomed], [otherPid, other]] = await connectToEach(t, 2);
  process.kill(pid, 'SIGKILL');
  await until(() => !isRunning(pid), 'the worker to die');
  await t.throwsAsync(doomed.request('/'), { message: /has lost the connection/ });
  t.like(await answerOf(other.request('/')), { pid: otherPid });
  t.false((await connectToEach(t, 2)).has(pid));
});

test('a worker that is sent SIGTERM finishes its request beside its replacement', async (t) => {
  const [[pid, leaving]] = await connectToEach(t, 1);
  const held = answerOf(leaving.request('/hold/term'));
  await site.began('term');
  process.kill(pid, 'SIGTERM');
  await until(() => leaving.client.retired, 'a GOAWAY');
  t.false((await connectToEach(t, 2)).has(pid));
  site.letGo('term');
  t.like(await held, { pid });
  await until(() => !isRunning(pid), 'the worker to end');
});

test('three generations serve at once, and a handshake that straddles a switch finishes in the old one', async (t) => {
  // The first Initial packet reaches generation 1, and the client hears nothing of it until generation 2 serves.
  let isCut = false;
  const relay = await startUdpRelay(t, port, (datagram) => (isCut ? null : datagram));
  relay.holdReplies();
  const straddling = connectHttp3(relay.url, { transport: { handshakeTimeout: 90_000, handshakeTimeoutRtts: 1e6 } });
  await until(() => relay.replies.length > 0, "the server's first flight");
  isCut = true;
  const first = ask('/hold/first');
  await site.began('first');

  site.release(2);
  site.configure({ 'num-threads': 1 });
  t.like(await site.deploy('--no-wait'), { exitCode: 0 });
  const second = ask('/hold/second');
  await site.began('second');
  isCut = false;
  relay.releaseReplies();
  const late = await straddling;
  t.like(await answerOf(late.request('/', { method: 'POST', body: 'straddler' })), { version: 1 });
  await late.closed;

  site.release(3);
  t.like(await site.deploy('--no-wait'), { exitCode: 0 });
  t.like(await ask(), { version: 3 });
  for (const name of ['first', 'second']) site.letGo(name);
  t.like(await Promise.all([first, second]), [{ version: 1 }, { version: 2 }]);
  t.deepEqual(site.ran(), ['straddler']);
  await Promise.all([site.waitFor(/generation 1 has gone/), site.waitFor(/generation 2 has gone/)]);
  t.notRegex(site.output(), /did not finish in time/);
});

test('a canary shares new connections, and a rollback gives them all back', async (t) => {
  const [[pid, kept]] = await connectToEach(t, 1);
  const failing = application(site.directory, 4).replace('return { body:', 'return { status: 500, body:');
  writeFileSync(join(site.directory, 'app.mjs'), failing);
  let ended = false;
  const command = site.deploy('--watch', '1h', '--canary', '50', '--json').finally(() => (ended = true));
  await site.waitFor(/generation 4 is serving/);
  const versions = new Set();
  while (!ended) versions.add((await ask()).version);
  t.like(JSON.parse((await command).stdout), { generation: 3, cutOff: 0, error: { code: 'rolled-back' } });
  t.deepEqual([...versions].sort(), [3, 4]);
  for (let count = 0; count < 10; count++) t.like(await ask(), { pid });
  t.like(await answerOf(kept.request('/')), { pid });
});

test('a server that stops finishes its requests, and refuses new connections', async (t) => {
  const [[, connection]] = await connectToEach(t, 1);
  const held = answerOf(connection.request('/hold/last'));
  await site.began('last');
  const stopped = site.stop();
  await until(() => connection.client.retired, 'a GOAWAY');
  // One that comes in the same moment as the signal is still served.
  await until(
    () =>
      ask().then(
        () => false,
        ({ message }) => /refused/.test(message),
      ),
    'a refusal',
  );
  site.letGo('last');
  t.like(await held, { version: 3 });
  t.like(await stopped, { exitCode: 0 });
  t.notRegex(site.output(), /internal error|did not finish in time/);
});
