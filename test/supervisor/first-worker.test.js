import { join } from 'node:path';
import test from 'ava';
import { freePort } from '../support/clients.js';
import { LEAN, ask, makeDeployment } from '../support/deploy.js';
import { runH2o } from '../support/h2o.js';
import { until } from '../support/wait.js';

/** Every worker but the first to load waits to be let go, and then runs `then`. Resolves once the first has answered. */
async function startWithSlowWorkers(t, then) {
  const port = await freePort();
  const deployment = makeDeployment({ 'listen': { host: '127.0.0.1', port }, 'num-threads': 3 });
  const first = JSON.stringify(join(deployment.directory, 'spool/first'));
  deployment.release(1, `try { writeFileSync(${first}, '', { flag: 'wx' }); } catch { await hold('load'); ${then} }`);
  const child = runH2o(['-c', deployment.conf], LEAN);
  t.teardown(() => (child.kill(), child));
  const askPid = async () => (await ask(`http://127.0.0.1:${port}/`)).pid;
  await until(() => askPid().catch(() => false), 'the first answer');
  return { ...deployment, child, askPid };
}

test.serial('the first worker that is ready answers on every socket, and the others join it', async (t) => {
  const { askPid, letGo } = await startWithSlowWorkers(t, '');
  const pids = new Set(await Promise.all(Array.from({ length: 30 }, askPid)));
  t.is(pids.size, 1);
  letGo('load');
  await until(async () => pids.add(await askPid()).size === 3, 'every worker to answer');
});

test.serial('the start still fails if a later worker cannot load', async (t) => {
  const { child, letGo } = await startWithSlowWorkers(t, "throw new Error('no room');");
  letGo('load');
  const { exitCode, stderr } = await child;
  t.is(exitCode, 78);
  t.regex(stderr, /no room/);
  t.notRegex(stderr, /ready to serve/);
});

test.serial('SIGTERM ends a start whose later workers never load', async (t) => {
  const { child } = await startWithSlowWorkers(t, '');
  process.kill(child.pid);
  t.like(await child, { exitCode: 0, timedOut: false });
});
