// What the server's processes ask of each other. A generation and its workers always run the same code.
// A master may be older than the generations that it starts, and PROTOCOL guards that.
import type { Diagnostic } from '../config/diagnostics.js';
import type { Excerpt } from '../config/excerpts.js';
import type { Config } from '../config/tree.js';
import type { Plan, ProcessPlan } from '../feature-api/plan.js';
import type { AcceptShare } from '../server/accept-share.js';
import type { Answers } from '../server/answer-history.js';
import type { HealthTarget } from '../server/health.js';
import type { BindSettings, ListenerNeeds } from '../server/listeners.js';
import type { OpenWork } from '../server/open-work.js';
import type { QuicAssignment, QuicNeeds } from '../server/quic/addresses.js';
import type { GenerationDetails } from './server-status.js';
import type { Tally } from './tally.js';

/**
 * Raise it when a running master could misread new code: after a change to the types from here down to GenerationOwner,
 * to MasterLogCalls, to control.ts's messages, to Channel's framing, to the form of a QUIC connection ID, or to the
 * place of generation-main.js. `hello` must never change. A new call needs no new number if the master copes with code
 * that does not know it.
 */
export const PROTOCOL = 1;

/** All that a master reads of a plan. It holds the rest unread. */
export interface MasterPlan {
  process: BindSettings & Pick<ProcessPlan, 'pidFile' | 'errorLog' | 'drainTimeout'>;
  listeners: ListenerNeeds[];
  /** Code older than HTTP/3 leaves it out, and a master older than HTTP/3 does not read it. */
  quic?: MasterQuicPlan | null;
}

export interface MasterQuicPlan {
  listeners: QuicNeeds[];
  lanes: number;
}

export interface QuicSetup {
  /** The lanes that are this generation's alone. */
  lanes: number[];
  /** `fds` has the address's sockets by lane. `secret` is in hexadecimal. */
  addresses: { listener: number; port: number; secret: string; fds: number[] }[];
}

export interface GenerationSetup {
  plan: MasterPlan;
  /** One entry for each address. Descriptor numbers are the receiver's own. */
  sockets: { listener: number; fds: number[] }[];
  quic?: QuicSetup;
  kept: [key: string, value: unknown][];
}

/** A generation, in this process or another. */
export interface Runner {
  /** Starts the services and the workers, which accept nothing yet. If it rejects, the caller stops what did start. */
  prepare(setup: GenerationSetup): Promise<void>;
  /** Says what is wrong, or null. */
  checkHealth(target: HealthTarget): Promise<string | null>;
  listen(): Promise<void>;
  /** As `Instance.stop`. A second call can shorten the timeout. */
  stop(timeout: number, closing: number[]): Promise<number>;
  reopenLogs(): Promise<void>;
  /** Code older than `h2o status` lacks this call. */
  describe(): Promise<GenerationDetails>;
  /** Why the generation cannot take part in a watched deploy, or null. Code older than that lacks these four calls. */
  whyNoShare(): Promise<string | null>;
  /** As `Instance.setShare`. It also holds for the workers that start later. */
  setShare(share: AcceptShare | null): Promise<void>;
  /** A worker that takes more than `wait` milliseconds to reply counts as stalled. */
  tally(wait: number): Promise<Tally>;
  listOpenWork(): Promise<OpenWork>;
}

export interface GenerationCalls extends Runner {
  hello(): { protocol: number; version: string };
  load(source: string | Config): Promise<{ plan: MasterPlan | null; diagnostics: Diagnostic[]; excerpts?: Excerpt[] }>;
}

export interface GenerationOwner {
  log(line: string): void;
  keep(key: string, value: unknown): void;
  /** Names the lanes on which it takes new connections. Only a generation that was given lanes calls it. */
  acceptOn(lanes: number[]): void;
}

/** A socket of another slot. */
export interface SpareSocket {
  slot: number;
  listener: number;
  fd: number;
}

export interface WorkerSetup {
  /** The version of the code that made the plan. */
  version: string;
  plan: Plan;
  slot: number;
  /** Descriptor numbers are the worker's own. */
  sockets: { listener: number; fd: number }[];
  spares: SpareSocket[];
  quic?: QuicAssignment;
  services: Record<string, { descriptors: number[]; state: unknown; stream?: number }>;
}

export interface WorkerCalls {
  /** Builds the routes and drops privileges, but accepts nothing yet. */
  prepare(setup: WorkerSetup): Promise<void>;
  checkHealth(target: HealthTarget): Promise<string | null>;
  listen(): Promise<void>;
  /** Names the slots that are empty now, whose connections the worker should accept too. */
  cover(slots: number[]): void;
  /** Finishes what is in flight, within `timeout` milliseconds, and exits. */
  stop(timeout: number, closing: number[]): void;
  whyNoShare(): string | null;
  setShare(share: AcceptShare | null): void;
  /** Null until the worker is prepared. */
  countAnswers(): Answers | null;
  listOpenWork(): OpenWork;
  countConnections(): number;
  ask(service: string, message: unknown): unknown;
}

export interface WorkerOwner {
  log(line: string): void;
  request(service: string, message: unknown): unknown;
  /** Someone has sent the worker SIGTERM. */
  askedToLeave(): void;
  /** The worker's last call, with the number of connections that it cut off. */
  drained(cutOff: number): void;
}
