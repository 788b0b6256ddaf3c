// One order, by RFC 8555 section 7.4.
import { once } from 'node:events';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import acme from 'acme-client';
import { codeOf, messageOf } from '../../errors.js';
import type { KeyPair } from '../protocol.js';
import type { OrderReport, OrderRequest } from './order.js';

const REQUEST_TIMEOUT = 30_000;
const MAX_RESPONSE = 1024 * 1024;

const master = parentPort as MessagePort;
const report = (message: OrderReport): void => master.postMessage(message);
let retryAfter = 0;
let answered = false;

// The library's own retries hide the cause of a failure, and waiting is the master's job.
acme.axios.interceptors.request.clear();
acme.axios.interceptors.response.clear();
acme.axios.interceptors.response.use((response) => {
  const header = String(response.headers['retry-after'] ?? '');
  answered ||= response.status < 500;
  if (response.status >= 400) retryAfter = (/^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()) || 0;
  return response;
});
Object.assign(acme.axios.defaults, { timeout: REQUEST_TIMEOUT, maxContentLength: MAX_RESPONSE });

try {
  report({ kind: 'done', pair: await place(workerData as OrderRequest) });
} catch (error) {
  report({ kind: 'failed', message: messageOf(error) || codeOf(error), retryAfter, unreachable: !answered });
}

async function place({ name, directory, email, accountKey }: OrderRequest): Promise<KeyPair> {
  const client = new acme.Client({ directoryUrl: directory, accountKey, backoffMin: 250, backoffMax: 10_000, backoffAttempts: 20 });
  const [key, csr] = await acme.crypto.createCsr({ altNames: [name] }, await acme.crypto.createPrivateEcdsaKey('P-256'));
  const certificate = await client.auto({
    csr,
    email,
    termsOfServiceAgreed: true,
    challengePriority: ['http-01'],
    // A server often cannot reach its own public address.
    skipChallengeVerification: true,
    async challengeCreateFn(_authorization, { type, token }, answer): Promise<void> {
      if (type !== 'http-01') throw new Error('the CA offers no HTTP-01 challenge');
      report({ kind: 'challenge', token, answer });
      await once(master, 'message');
    },
    challengeRemoveFn: () => Promise.resolve(),
  });
  return { certificate, key: key.toString() };
}
