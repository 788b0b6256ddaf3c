// A generation's side of one worker process.
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import type { Plan } from '../feature-api/plan.js';
import type { Service } from '../feature-api/service.js';
import { logLines } from '../logging/log-lines.js';
import { shareOf } from '../server/listeners.js';
import type { QuicAssignment } from '../server/quic/addresses.js';
import { VERSION } from '../system/version.js';
import { Child, FIRST_INHERITED } from './child.js';
import type { GenerationSetup, SpareSocket, WorkerCalls, WorkerOwner, WorkerSetup } from './protocol.js';
import { WORKER_STATUS_TIMEOUT, type WorkerStatus } from './server-status.js';
import { waitAtMost } from './waiting.js';

export interface WorkerEnvironment {
  plan: Plan;
  sockets: GenerationSetup['sockets'];
  services: Map<string, Service>;
  log(line: string): void;
}

const ENTRY = fileURLToPath(new URL('./worker-main.js', import.meta.url));
const PREPARE_TIMEOUT = 60_000;
const LISTEN_TIMEOUT = 10_000;
/** The longest line that is logged from a worker's standard error, in characters. */
const MAX_LINE = 1024 * 1024;
/** A worker can stand in for this many of the slots after its own. Each costs it a descriptor for each address. */
const MAX_COVERED = 15;
/** How long past its drain timeout a worker has before it is killed. */
export const KILL_MARGIN = 4000;

export class Worker {
  readonly child: Child<WorkerCalls>;
  /** Resolves, with the reason, when the worker must be replaced: it has ended, or it has been sent SIGTERM. */
  readonly leaving: Promise<string>;
  private readonly setup: WorkerSetup;
  private readonly log: (line: string) => void;
  private state: WorkerStatus['state'] = 'starting';
  private cutOff = 0;

  constructor(
    readonly slot: number,
    { plan, sockets, services, log }: WorkerEnvironment,
    quic?: QuicAssignment,
  ) {
    this.log = log;
    const inherited: (number | 'pipe')[] = [];
    const pass = (fd: number | 'pipe'): number => FIRST_INHERITED + inherited.push(fd) - 1;
    this.setup = {
      version: VERSION,
      plan,
      slot,
      sockets: sockets.flatMap(({ listener, fds }) =>
        shareOf(fds, slot, plan.process.workers).map((fd) => ({ listener, fd: pass(fd) })),
      ),
      spares: sparesOf(sockets, slot, plan.process.workers).map((spare) => ({ ...spare, fd: pass(spare.fd) })),
      quic: quic && {
        ...quic,
        sockets: quic.sockets.map((each) => ({ ...each, fd: each.fd === null ? null : pass(each.fd) })),
      },
      services: Object.fromEntries(
        [...services].map(([id, service]) => [
          id,
          { descriptors: (service.descriptors?.() ?? []).map(pass), state: service.state?.() },
        ]),
      ),
    };
    const receivers = [...services]
      .filter(([, service]) => service.receive)
      .map(([id, service]) => ({ service, fd: (this.setup.services[id].stream = pass('pipe')) }));
    let leave: (why: string) => void;
    this.leaving = new Promise((resolve) => (leave = resolve));
    const answers: WorkerOwner = {
      log: (line) => log(String(line)),
      request: (id, message) => services.get(id)?.answer?.(message),
      askedToLeave: () => leave('was sent SIGTERM'),
      drained: (cutOff) => void (this.cutOff = Number(cutOff) || 0),
    };
    this.child = new Child('a worker', ENTRY, { stdio: ['ignore', 'inherit', 'pipe', 'ipc', ...inherited] }, answers);
    void this.child.exited.then((how) => leave(how));
    const { stdio, stderr } = this.child.process;
    for (const { service, fd } of receivers) if (stdio?.[fd]) service.receive?.(stdio[fd] as Readable);
    if (stderr) logLines(stderr, MAX_LINE, log);
  }

  get pid(): number | undefined {
    return this.child.process.pid;
  }

  /** Resolves once it could serve. */
  prepare(): Promise<void> {
    return this.child.call(PREPARE_TIMEOUT, 'prepare', this.setup);
  }

  async listen(): Promise<void> {
    await this.child.call(LISTEN_TIMEOUT, 'listen');
    if (this.state === 'starting') this.state = 'serving';
  }

  /** A worker that is starting is not asked, since it may be busy loading its handlers. */
  async describe(): Promise<WorkerStatus> {
    const { slot, pid = null, state } = this;
    if (state === 'starting') return { slot, pid, state, connections: 0 };
    const asked = this.child.channel.call('countConnections').catch(() => 0);
    return (await waitAtMost(WORKER_STATUS_TIMEOUT, asked))
      ? { slot, pid, state, connections: Number(await asked) }
      : { slot, pid, state: 'stalled', connections: null };
  }

  /** Resolves to the number of connections that it cut off. */
  async stop(timeout: number, closing: number[] = []): Promise<number> {
    this.state = 'stopping';
    void this.child.channel.notify('stop', timeout, closing);
    const limit = timeout + KILL_MARGIN;
    await this.child.endWithin(limit, () =>
      this.log(`worker ${this.pid} had not ended ${limit / 1000} s after it was told to stop, and is killed`),
    );
    return this.cutOff;
  }
}

/** The sockets of the next slots, but for those that this slot accepts on anyway. */
function sparesOf(sockets: GenerationSetup['sockets'], own: number, workers: number): SpareSocket[] {
  const slots = Array.from({ length: Math.min(workers - 1, MAX_COVERED) }, (_, index) => (own + 1 + index) % workers);
  return sockets.flatMap(({ listener, fds }) => {
    const ours = shareOf(fds, own, workers);
    return slots.flatMap((slot) =>
      shareOf(fds, slot, workers)
        .filter((fd) => !ours.includes(fd))
        .map((fd) => ({ slot, listener, fd })),
    );
  });
}
