import type { Runtime } from '../../feature-api/runtime.js';
import type { Exchange } from '../../http/exchange.js';
import type { Handler } from '../../http/route.js';
import type { Spool } from '../../http/spool.js';
import { spoolBody } from '../../pipeline/request-body.js';
import { authenticator } from '../auth/authenticator.js';
import { loadRedis } from './host/operations.js';
import { Job } from './job.js';
import { type PoolOptions, VmPool } from './pool.js';
import { describeRequest } from './rack-request.js';
import { loadEngine } from './vm/engine.js';
import { type Script, Size } from './vm/protocol.js';

export interface VmOptions {
  script: Script;
  hasTrustedProxies: boolean;
  pool: PoolOptions;
}

/** A handler that is evaluated, and called, in the worker's Ruby VMs. */
export default async function runInVm(
  { script, hasTrustedProxies, pool: options }: VmOptions,
  runtime: Runtime,
): Promise<Handler> {
  const engine = await loadEngine();
  // Once it has dropped its privileges, a worker may be unable to read these parts of its own install.
  if (/Htpasswd|require|load/.test(script.code)) await authenticator(runtime, '').ready;
  if (script.code.includes('Redis')) await loadRedis();
  const pool = runtime.once(VmPool, () => new VmPool(engine, options, runtime));
  const index = pool.add(script);

  function submit(exchange: Exchange, body: Spool | null): void {
    const request = describeRequest(exchange, hasTrustedProxies);
    const job = new Job(exchange, index, request, body);
    if (request.texts.length > Size.TEXTS)
      job.fail(500, `the request's headers and variables are over ${Size.TEXTS} bytes`);
    else pool.submit(job);
  }

  return (exchange) => {
    if (exchange.request.body === null) submit(exchange, null);
    else spoolBody(exchange, (body) => submit(exchange, body));
    return true;
  };
}
