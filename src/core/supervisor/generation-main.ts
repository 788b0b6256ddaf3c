// The process of a generation that a deploy started. It runs the code now on disk: it makes the plan, runs the services
// and keeps the workers. It loads that code only when asked, so that a broken install is reported to whoever is
// deploying.
import { closeSync } from 'node:fs';
import type { MasterLogCalls } from '../logging/master-logs.js';
import { stackOf } from '../system/errors.js';
import { H2O_ROOT } from '../system/root.js';
import { VERSION } from '../system/version.js';
import { Channel } from './channel.js';
import { ignoreMasterSignals } from './child.js';
import type { Generation } from './generation.js';
import { LogSender } from './log-sender.js';
import { type GenerationCalls, type GenerationOwner, PROTOCOL } from './protocol.js';
import { EMPTY_TALLY } from './tally.js';

ignoreMasterSignals();
process.env.H2O_ROOT = H2O_ROOT;

let generation: Generation | null = null;
let sockets: number[] = [];
let stopping = false;

const calls: GenerationCalls = {
  hello: () => ({ protocol: PROTOCOL, version: VERSION }),
  async load(source) {
    const { plan, diagnostics, sources } = await (
      await import('../plan/load.js')
    ).loadConfig(source, { keepUser: typeof source !== 'string' });
    return { plan, diagnostics, excerpts: (await import('../config/excerpts.js')).excerptsOf(diagnostics, sources) };
  },
  async prepare(setup) {
    const { Generation } = await import('./generation.js');
    if (stopping) return;
    sockets = setup.sockets.flatMap(({ fds }) => fds);
    generation = new Generation(owner, false, master);
    // What was logged may say why it failed, so it goes ahead of the reply.
    await generation.prepare(setup).finally(() => errorLog.flushed());
  },
  checkHealth: async (target) => (generation as Generation).checkHealth(target),
  listen: async () => generation?.listen(),
  stop,
  reopenLogs: async () => generation?.reopenLogs(),
  describe: async () => generation?.describe() ?? { version: VERSION, workers: [], emptySlots: [], certificates: [] },
  whyNoShare: async () => generation?.whyNoShare() ?? null,
  setShare: async (share) => generation?.setShare(share),
  tally: async (wait) => generation?.tally(wait) ?? EMPTY_TALLY,
  listOpenWork: async () => generation?.listOpenWork() ?? { connections: 0, requests: 0, oldest: [] },
};
const master = new Channel<GenerationOwner & MasterLogCalls>(process, calls);
const errorLog = new LogSender((line) => master.notify('log', line));
const owner: GenerationOwner = {
  log: errorLog.write,
  keep: (key, value) => void master.call('keep', key, value).catch(() => {}),
  acceptOn: (lanes) => void master.notify('acceptOn', lanes),
};

process.on('uncaughtException', (error) => owner.log(`internal error in process ${process.pid}: ${stackOf(error)}`));
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
// The master hangs up once we have stopped, or it has died.
process.on('disconnect', () => void stop(0, []).finally(() => process.exit(0)));

async function stop(timeout: number, closing: number[]): Promise<number> {
  stopping = true;
  // A worker that empties an accept queue must be the last to hold its socket.
  for (const fd of sockets.splice(0)) closeSync(fd);
  const cutOff = (await generation?.stop(timeout, closing)) ?? 0;
  await errorLog.flushed();
  return cutOff;
}
