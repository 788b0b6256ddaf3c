// The master's hold on one worker process.
import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import type { Plan } from '../config/plan.js';
import type { Binding } from '../server/listeners.js';
import type { Service } from '../server/service.js';
import { Channel } from './channel.js';
import type { MasterCalls, WorkerCalls, WorkerSetup } from './protocol.js';

export interface WorkerSurroundings {
  plan: Plan;
  bindings: Binding[];
  services: Map<string, Service>;
  log(line: string): void;
}

const ENTRY = fileURLToPath(new URL('./worker-main.js', import.meta.url));
/** A request's objects die young, so a small nursery costs no speed and saves 30 MB. */
const NODE_FLAGS = ['--max-semi-space-size=4'];
/** Descriptors 0 to 2 are the standard ones, and 3 is the channel. */
const FIRST_INHERITED = 4;
const START_TIMEOUT = 60_000;
/** How long past its drain timeout a worker has before it is killed. */
const KILL_MARGIN = 3000;

export class Worker {
  readonly channel: Channel<WorkerCalls>;
  /** Says how it ended. */
  readonly exited: Promise<string>;
  private readonly child: ChildProcess;
  private readonly setup: WorkerSetup;

  constructor(slot: number, { plan, bindings, services, log }: WorkerSurroundings) {
    const inherited: (number | 'pipe')[] = [];
    const pass = (fd: number | 'pipe'): number => FIRST_INHERITED + inherited.push(fd) - 1;
    this.setup = {
      plan,
      slot,
      sockets: bindings.map(({ listener, sockets }) => ({ listener, fd: pass(sockets[slot % sockets.length].fd) })),
      services: Object.fromEntries([...services].map(([id, service]) => [id, { descriptors: (service.descriptors?.() ?? []).map(pass), state: service.state?.() }])),
    };
    const receivers = [...services].filter(([, service]) => service.receive).map(([id, service]) => ({ service, fd: (this.setup.services[id].stream = pass('pipe')) }));
    this.child = spawn(process.execPath, [...NODE_FLAGS, ...process.execArgv, ENTRY], { stdio: ['ignore', 'inherit', 'pipe', 'ipc', ...inherited] });
    for (const { service, fd } of receivers) if (this.child.stdio?.[fd]) service.receive?.(this.child.stdio[fd] as Readable);
    this.exited = new Promise((resolve) => {
      this.child.on('error', (error) => resolve(`could not start: ${error.message}`));
      this.child.on('exit', (code, signal) => resolve(signal === null ? `exited with status ${code}` : `was killed by ${signal}`));
    });
    if (this.child.stderr) createInterface({ input: this.child.stderr as Readable }).on('line', log);
    const calls: MasterCalls = { log: (line) => log(String(line)), request: (id, message) => services.get(id)?.answer?.(message) };
    this.channel = new Channel(this.child, calls);
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  /** Resolves once it could serve. */
  async prepare(): Promise<void> {
    const deadline = setTimeout(() => this.child.kill('SIGKILL'), START_TIMEOUT);
    try {
      await Promise.race([this.channel.call('prepare', this.setup), this.exited.then((how) => Promise.reject(new Error(`the worker ${how}`)))]);
    } finally {
      clearTimeout(deadline);
    }
  }

  async stop(timeout: number): Promise<void> {
    const deadline = setTimeout(() => this.child.kill('SIGKILL'), timeout + KILL_MARGIN);
    this.channel.notify('stop', timeout);
    await this.exited;
    clearTimeout(deadline);
  }
}
