// A worker process. Its generation starts it, and it never outlives that parent.
import { Socket } from 'node:net';
import { Runtime } from '../feature-api/runtime.js';
import type { AcceptShare } from '../server/accept-share.js';
import { judgeHealth } from '../server/health.js';
import { Instance } from '../server/instance.js';
import { listOpenWork } from '../server/open-work.js';
import { become } from '../system/accounts.js';
import { keepCapabilities } from '../system/capabilities.js';
import { messageOf, stackOf } from '../system/errors.js';
import { systemError } from '../system/ffi.js';
import { linux } from '../system/linux.js';
import { onFault } from '../system/turn.js';
import { VERSION } from '../system/version.js';
import { Channel } from './channel.js';
import { ignoreMasterSignals } from './child.js';
import { LogSender } from './log-sender.js';
import type { WorkerCalls, WorkerOwner, WorkerSetup } from './protocol.js';
import { SpareSockets } from './spare-sockets.js';

/** How long a worker whose parent has gone may take to finish, in milliseconds. */
const ORPHAN_TIMEOUT = 1000;
const PR_SET_PDEATHSIG = 1;
const SIGKILL = 9;

const answerers = new Map<string, (message: unknown) => unknown>();
let serving: { instance: Instance; setup: WorkerSetup; spares: SpareSockets } | null = null;
/** It may be set before there is an instance to give it to. */
let share: AcceptShare | null = null;
let listening = false;
let stopping = false;

const calls: WorkerCalls = {
  // What was logged may say why it failed, so it goes ahead of the reply.
  prepare: (setup) => prepare(setup).finally(() => errorLog.flushed()),
  checkHealth: async (target) => judgeHealth((await serving?.instance.askHealth(target)) ?? []),
  async listen(): Promise<void> {
    listening = true;
    await serving?.instance.listen(serving.setup.sockets.map(({ listener, fd }) => ({ listener, socket: { fd } })));
  },
  cover: (slots) => serving?.spares.cover(slots),
  stop,
  whyNoShare: () => serving?.instance.whyNoShare() ?? null,
  setShare(next): void {
    share = next;
    serving?.instance.setShare(next);
  },
  countAnswers: () => serving?.instance.answers.read() ?? null,
  listOpenWork: () => serving?.instance.listOpenWork() ?? listOpenWork(0, []),
  countConnections: () => serving?.instance.connectionCount ?? 0,
  ask: (service, message) => answerers.get(service)?.(message),
};
const parent = new Channel<WorkerOwner>(process, calls);
const errorLog = new LogSender((line) => parent.notify('log', line));
const log = errorLog.write;
const logFault = (error: unknown): void => log(`internal error in worker ${process.pid}: ${stackOf(error)}`);

onFault(logFault);
process.on('uncaughtException', logFault);
process.on('disconnect', () => stop(ORPHAN_TIMEOUT, []));
process.on('SIGTERM', () => void parent.notify('askedToLeave'));
ignoreMasterSignals();

async function prepare(setup: WorkerSetup): Promise<void> {
  const { version, plan, slot, services } = setup;
  if (version !== VERSION)
    throw new Error(`h2o ${VERSION} is now on disk, but ${version} read the configuration; deploy it`);
  const runtime = new Runtime(plan, {
    log,
    service: (id) => ({
      ...services[id],
      request: (message) => parent.call('request', id, message),
      openStream: () =>
        services[id].stream === undefined ? null : new Socket({ fd: services[id].stream, readable: false }),
      onAsk: (answer) => void answerers.set(id, answer),
    }),
  });
  const instance = new Instance(runtime, slot);
  if (plan.process.cpus !== null) pinTo(plan.process.cpus[slot]);
  await instance.prepare(setup.quic);
  const { user } = plan.process;
  if (user !== null) keepCapabilities(plan.capabilities, () => become(user));
  // Asks the kernel to kill this worker when its parent dies, in case it is too busy to notice. Changing user clears
  // the setting, so this comes afterwards.
  linux?.prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
  await runtime.emit('start');
  instance.setShare(share);
  const spares = new SpareSockets(setup.spares, instance, (error) =>
    log(`worker ${process.pid} cannot accept for another slot: ${messageOf(error)}`),
  );
  serving = { instance, setup, spares };
}

function stop(timeout: number, closing: number[]): void {
  if (serving === null) process.exit(0);
  const { instance, spares } = serving;
  if (stopping) return instance.limitDrain(timeout);
  stopping = true;
  void spares
    .release(listening ? closing : [])
    .catch(logFault)
    .then(() => instance.stop(timeout, closing))
    .catch(logFault)
    .then(async (cutOff) => {
      await errorLog.flushed();
      // A reply shows that the parent has read all that we sent before.
      await parent.call('drained', cutOff ?? 0).catch(() => {});
      process.exit(0);
    });
}

function pinTo(cpu: number): void {
  const mask = Buffer.alloc(128);
  mask[cpu >> 3] = 1 << (cpu & 7);
  if (linux === null) return log('num-threads: workers cannot be pinned to CPUs on this system');
  const failure = `num-threads: cannot run on CPU ${cpu}`;
  if (linux.sched_setaffinity(0, mask.length, mask) !== 0)
    throw new Error(`${failure}: ${systemError(linux.errno(), 'sched_setaffinity').message}`);
  // A real kernel refuses a mask with no CPU in it.
  if (linux.sched_setaffinity(0, mask.length, mask.fill(0)) === 0)
    throw new Error(`${failure}: sched_setaffinity does nothing in this sandbox`);
}
