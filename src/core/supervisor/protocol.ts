// What a master and its workers ask of each other.
import type { Plan } from '../config/plan.js';

export interface WorkerSetup {
  plan: Plan;
  slot: number;
  /** Descriptor numbers are the worker's own. */
  sockets: { listener: number; fd: number }[];
  services: Record<string, { descriptors: number[]; state: unknown; stream?: number }>;
}

export interface WorkerCalls {
  /** Builds the routes and drops privileges, but accepts nothing yet. */
  prepare(setup: WorkerSetup): Promise<void>;
  listen(): Promise<void>;
  /** Finishes what is in flight, within `timeout` milliseconds, and exits. */
  stop(timeout: number): void;
  ask(service: string, message: unknown): unknown;
}

export interface MasterCalls {
  log(line: string): void;
  request(service: string, message: unknown): unknown;
}
