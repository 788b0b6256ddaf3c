// Runs one order in a thread of its own: the library cannot be cancelled, and its memory is needed a few times a year.
import { Worker } from 'node:worker_threads';
import type { KeyPair } from '../protocol.js';
import type { AcmeStore } from './store.js';

export interface OrderRequest {
  name: string;
  directory: string;
  email: string;
  accountKey: string;
}

/** A challenge waits for any message back. */
export type OrderReport =
  | { kind: 'challenge'; token: string; answer: string }
  | { kind: 'done'; pair: KeyPair }
  | { kind: 'failed'; message: string; retryAfter: number; unreachable: boolean };

export class OrderError extends Error {
  /** `retryAfter` is how many milliseconds the CA has asked us to wait, or 0. */
  constructor(message: string, readonly retryAfter: number, readonly unreachable: boolean) {
    super(message);
  }
}

const TIMEOUT = 5 * 60_000;
const MAX_CHALLENGES = 10;

export async function order(request: OrderRequest, store: AcmeStore, stopped: AbortSignal): Promise<KeyPair> {
  const thread = new Worker(new URL('./order-thread.js', import.meta.url), { workerData: request, execArgv: [] });
  const undo: (() => void)[] = [];
  try {
    return await new Promise<KeyPair>((resolve, reject) => {
      const cancel = (): void => reject(new Error(`the order took more than ${TIMEOUT / 1000} s`));
      const timer = setTimeout(cancel, TIMEOUT);
      let challenges = 0;
      stopped.addEventListener('abort', cancel);
      undo.push(() => clearTimeout(timer), () => stopped.removeEventListener('abort', cancel));
      thread.on('error', reject).on('exit', () => reject(new Error('the order ended with no result')));
      thread.on('message', (report: OrderReport) => {
        if (report.kind === 'done') return resolve(report.pair);
        if (report.kind === 'failed') return reject(new OrderError(report.message, report.retryAfter, report.unreachable));
        try {
          if (++challenges > MAX_CHALLENGES) throw new Error(`the CA has set more than ${MAX_CHALLENGES} challenges`);
          undo.push(store.openChallenge(report.token, report.answer));
          thread.postMessage(null);
        } catch (error) {
          reject(error as Error);
        }
      });
    });
  } finally {
    await thread.terminate();
    for (const step of undo) step();
  }
}
