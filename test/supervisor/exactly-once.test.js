// The promise of a deploy, end to end: a proxy in front of a going-away server loses no POST and runs none twice. Nor
// does it over HTTP/2 to that server, with calls of gRPC, or from a client of HTTP/3.
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { makeCertificate } from '../support/certificates.js';
import { request } from '../support/clients.js';
import { ANY_PORT, startDeployment } from '../support/deploy.js';
import { grpcClient, startGrpcBackend } from '../support/grpc.js';
import { noHttp3 } from '../support/http3.js';
import { createLedger, http2Sender, http3Sender } from '../support/posts.js';
import { startSite } from '../support/site.js';

const DEPLOYS = Number(process.env.H2O_TEST_DEPLOYS ?? 10);
const FLAWLESS = { errors: [], lost: [], twice: [] };

function http1Sender(t, url, path = '/') {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  t.teardown(() => agent.destroy());
  return (body) => request(url, path, { method: 'POST', body, agent });
}

test.serial(`${DEPLOYS} deploys of both tiers under constant POSTs`, async (t) => {
  t.timeout(12_000 * DEPLOYS + 60_000);
  const back = await startDeployment(t, { 'going-away': true });
  const service = await startGrpcBackend(t);
  const paths = {
    '/': { 'proxy.reverse.url': back.url },
    '/h2c': { 'proxy.reverse.url': `h2c://127.0.0.1:${back.port}/` },
    '/test.Echo': { 'proxy.reverse.url': `${service.url}/test.Echo` },
  };
  const quic = noHttp3 === null ? [{ ...ANY_PORT, type: 'quic', ssl: (await makeCertificate()).ssl }] : [];
  const front = await startDeployment(t, { listen: [ANY_PORT, ...quic], hosts: { default: { paths } } });
  const ledger = createLedger();
  const multiplexed = http2Sender(t, front.url);
  let running = true;
  // Uneven pauses leave pooled connections idle, which is where the race is.
  const senders = [http1Sender(t, front.url), http1Sender(t, front.url), multiplexed, multiplexed, multiplexed];
  if (quic.length > 0) {
    const overQuic = http3Sender(t, `https:${(await front.waitFor(/quic:(\S+)\n/))[1]}`);
    senders.push(overQuic, overQuic);
  }
  const [client, calls] = [grpcClient(t, front.port), []];
  const tasks = [...senders, http1Sender(t, front.url, '/h2c')].map((send) => () => ledger.post(send));
  tasks.push(async () => calls.push(await client.ask(`call-${calls.length}`)));
  const lanes = tasks.map(async (task, lane) => {
    for (let count = 0; running && count < 100_000; count++) {
      await task();
      await sleep(5 + ((count * 7 + lane * 13) % 50));
    }
  });
  const deployAll = async (tier, before) => {
    for (let round = 1; round <= DEPLOYS; round++) {
      before(round);
      const { exitCode, stdout } = await tier.deploy('--json');
      t.like({ exitCode, ...JSON.parse(stdout) }, { exitCode: 0, generation: round + 1, cutOff: 0 });
    }
  };
  await Promise.all([deployAll(back, (round) => back.release(round + 1)), deployAll(front, () => {})]).finally(
    () => (running = false),
  );
  await Promise.all(lanes);
  await ledger.post(multiplexed);
  t.deepEqual(ledger.audit(back.ran()), FLAWLESS);
  t.is(ledger.versions.size, DEPLOYS + 1);
  const asked = calls.map((_, index) => `call-${index}`);
  t.deepEqual([calls, service.ran], [asked, asked]);
  t.log(`${back.ran().length} requests and ${calls.length} calls`);
});

/**
 * A slow wire: it holds one request back until the server has closed that connection, then delivers both sides' bytes.
 */
async function startRelay(t, port) {
  let onHeld = null;
  const relay = net.createServer({ allowHalfOpen: true }, (near) => {
    const far = net.connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    let held = null;
    for (const socket of [near, far]) socket.on('error', () => {}).unref();
    near
      .on('end', () => far.end())
      .on('data', (data) => {
        if (onHeld !== null) held = [];
        onHeld?.();
        onHeld = null;
        if (held === null) far.write(data);
        else held.push(data);
      });
    far
      .on('end', () => near.end())
      .on('data', (data) => {
        if (held !== null) far.write(Buffer.concat(held.splice(0)));
        near.write(data);
      });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => relay.close());
  return {
    url: `http://127.0.0.1:${relay.address().port}/`,
    holdNext: () => new Promise((resolve) => (onHeld = resolve)),
  };
}

async function forceRace(t, goingAway, proxySettings) {
  const back = await startDeployment(t, { 'going-away': goingAway, 'http1-request-timeout': 60 });
  const relay = await startRelay(t, back.port);
  const front = await startSite(t, {
    paths: { '/': { 'proxy.reverse.url': relay.url, 'proxy.timeout.keepalive': 60_000, ...proxySettings } },
  });
  const ledger = createLedger();
  const send = http1Sender(t, front.url);
  await ledger.post(send);
  const [, deployed] = await Promise.all([ledger.post(send), relay.holdNext().then(() => back.deploy())]);
  t.is(deployed.exitCode, 0);
  return ledger.audit(back.ran());
}

test('a POST that is forced to cross the close is resent, and runs once', async (t) => {
  t.deepEqual(await forceRace(t, true, {}), FLAWLESS);
});

test('control: with the retry off, the same race loses the POST', async (t) => {
  t.deepEqual(await forceRace(t, true, { 'proxy.going-away-retries': 0 }), {
    errors: ['id-1: 503'],
    lost: ['id-1'],
    twice: [],
  });
});

test('control: without going-away, the proxy cannot know, and does not resend', async (t) => {
  t.deepEqual(await forceRace(t, false, {}), { errors: ['id-1: 502'], lost: ['id-1'], twice: [] });
});

test("a backend's own 599 runs once, and reaches the client without the words", async (t) => {
  let runs = 0;
  const backend = http
    .createServer((_, response) => response.writeHead(599, `going  away ${++runs}`).end())
    .listen(0, '127.0.0.1');
  await once(backend, 'listening');
  t.teardown(() => backend.close());
  const front = await startSite(t, {
    paths: { '/': { 'proxy.reverse.url': `http://127.0.0.1:${backend.address().port}/` } },
  });
  const [response] = await once(http.request(front.url, { method: 'POST', agent: false }).end('x'), 'response');
  response.resume();
  t.deepEqual([response.statusCode, response.statusMessage, runs], [599, 'Unknown', 1]);
});
