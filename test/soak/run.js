// npm run soak -- [--seconds N | --deploys N]
// Mixed traffic, aborts, deploys and rollbacks on loopback. A new worker would hide a leak, so there are two servers:
// one is deployed over and over, and the other never is. That one serves the same paths, and also proxies to the first.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { residentMegabytes } from '../../bench/rig/processes.js';
import { transferPaths } from '../support/bodies.js';
import { PROBE, startCapped } from '../support/capped.js';
import { descendantsOf } from '../support/deploy.js';
import { noHttp3 } from '../support/http3.js';
import { until } from '../support/wait.js';
import { createReleases } from './releases.js';
import { runTraffic } from './traffic.js';

const ROUNDS = 10;
/** Caches fill, code is compiled and the heap finds its size. */
const WARM_UP_ROUNDS = 3;
const BETWEEN_DEPLOYS = 4000;
/** With `--deploys`, clients rest up to this many milliseconds between visits, which leaves the deploys some CPU. */
const REST = 2000;
/** How far the least of the last three readings may be above the most of the warm-up. */
const SLACK = { 'live MB': 3, 'resident MB': 24, 'descriptors': 0, 'master MB': 12, 'master fds': 0, 'processes': 0 };

const { values } = parseArgs({ options: { seconds: { type: 'string' }, deploys: { type: 'string' } } });
if (values.seconds !== undefined && values.deploys !== undefined) refuse('give --seconds or --deploys, not both');
for (const [name, value] of Object.entries(values))
  if (!(/^\d{1,9}$/.test(value) && Number(value) >= ROUNDS))
    refuse(`--${name} must be a whole number from ${ROUNDS} up; got ${value}`);
const seconds = Number(values.seconds ?? 600);
const deploys = values.deploys === undefined ? null : Number(values.deploys);

const teardowns = [];
const scope = { teardown: (work) => teardowns.unshift(work) };
const counts = { requests: 0, aborts: 0, deploys: 0, rollbacks: 0 };
const failures = [];
const printRow = (cells) => console.log(cells.map((cell) => String(cell).padStart(12)).join(''));

try {
  const shared = {
    'http3': noHttp3 === null,
    'access-log': '/dev/null',
    'temp-buffer-threshold': 100_000,
    'paths': await transferPaths(scope),
  };
  const releases = createReleases(counts, failures);
  const deployed = await startCapped(scope, {
    ...shared,
    'going-away': true,
    'paths': { ...shared.paths, ...releases.paths },
  });
  const behind = { 'proxy.reverse.url': deployed.url, 'proxy.timeout.io': 90_000 };
  const compressed = { ...PROBE, 'compress': true, 'header.set': 'content-type: text/plain' };
  const steady = await startCapped(scope, {
    ...shared,
    paths: { ...shared.paths, '/behind': behind, '/compressed': compressed },
  });
  const readings = [];
  printRow(['round', ...Object.keys(counts), ...Object.keys(SLACK)]);
  for (let round = 1; round <= ROUNDS; round++) {
    let deploying = true;
    await Promise.all([
      runTraffic({ steady, deployed }, () => deploying, counts, failures, deploys === null ? 0 : REST),
      deployForRound(round, (waits) => releases.deployNext(deployed, waits)).finally(() => (deploying = false)),
    ]);
    readings.push(await measure(steady, deployed));
    printRow([round, ...Object.values(counts), ...readings.at(-1).map((value) => Number(value.toFixed(1)))]);
  }
  for (const [column, [name, slack]] of Object.entries(SLACK).entries()) {
    const series = readings.map((reading) => reading[column]);
    const [before, after] = [Math.max(...series.slice(0, WARM_UP_ROUNDS)), Math.min(...series.slice(-3))];
    if (after > before + slack) failures.push(`${name} grew from ${before.toFixed(1)} to ${after.toFixed(1)}`);
  }
  for (const server of [steady, deployed])
    failures.push(...(server.output().match(/.*(internal error|was killed|exited with).*/g) ?? []));
} finally {
  for (const work of teardowns) await work();
}
for (const failure of failures.slice(0, 20)) console.error(failure);
console.log(
  failures.length === 0
    ? 'Every answer was right, and memory and descriptors stayed flat.'
    : `${failures.length} failure(s)`,
);
process.exit(failures.length === 0 ? 0 : 1);

function refuse(message) {
  console.error(message);
  process.exit(2);
}

/** With `--deploys`, a round is its share of them, one right after another. Most do not wait for their drains. */
async function deployForRound(round, deployNext) {
  if (deploys !== null) {
    for (let left; (left = (deploys * round) / ROUNDS - counts.deploys) > 0;)
      await deployNext(left <= 2 || left % 9 === 0);
    return;
  }
  const deadline = Date.now() + (seconds * 1000) / ROUNDS;
  do {
    await deployNext(true);
    await sleep(Math.max(0, Math.min(BETWEEN_DEPLOYS, deadline - Date.now())));
  } while (Date.now() < deadline);
}

/** In the order of SLACK. With no traffic, kept backend connections and cached files must all close. */
async function measure(steady, deployed) {
  await until(async () => (await steady.state()).descriptors <= steady.first.descriptors, 'descriptors', 10_000).catch(
    () => failures.push('descriptors stayed open'),
  );
  const { pid, live, resident, descriptors } = await steady.state();
  if (pid !== steady.first.pid) failures.push('the worker was replaced');
  return [
    live,
    resident,
    descriptors,
    residentMegabytes(deployed.pid),
    readdirSync(`/proc/${deployed.pid}/fd`).length,
    descendantsOf(deployed.pid).length,
  ];
}
