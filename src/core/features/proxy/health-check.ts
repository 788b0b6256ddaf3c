// Asks a backend for one path, again and again, and takes it out of use while the answer is bad.
import { Call, type CallListener } from '../../client/call.js';
import type { ClientError } from '../../client/client-error.js';
import { ConnectionPool } from '../../client/pool.js';
import { type ListedHead, listRequestHead } from '../../client/request-head.js';
import type { Response } from '../../client/response.js';
import { Fields } from '../../http/fields.js';
import { Timer, type TimerOwner } from '../../system/timer.js';
import type { Backend } from './backend.js';

/** Times are in milliseconds. */
export interface HealthCheckOptions {
  path: string;
  interval: number;
  timeout: number;
}

export class HealthCheck implements CallListener, TimerOwner {
  private readonly timer = new Timer(this);
  private readonly pool: ConnectionPool;
  private readonly head: ListedHead;
  private call: Call | null = null;

  constructor(
    private readonly backend: Backend,
    private readonly options: HealthCheckOptions,
    private readonly proxyProtocol: boolean,
    private readonly log: (line: string) => void,
  ) {
    const { origin, settings, tls } = backend.pool;
    const { timeout, path } = options;
    const headers = new Fields();
    headers.addChecked('user-agent', 'h2o-health-check');
    // A new connection each time also shows that the backend still accepts them.
    this.pool = new ConnectionPool(
      origin,
      { ...settings, keepAliveTimeout: 0, connectTimeout: timeout, firstByteTimeout: timeout },
      tls,
    );
    this.pool.http2 = backend.pool.http2?.copyFor(this.pool) ?? null;
    this.head = listRequestHead('GET', { origin, target: path }, headers, false, false);
  }

  start(): void {
    this.call = new Call(this, 'GET', null);
    if (this.proxyProtocol) this.call.preamble = 'PROXY UNKNOWN\r\n';
    this.call.send(this.pool, this.head);
    this.timer.set(this.options.timeout);
  }

  stop(): void {
    this.call?.cancel();
    this.timer.dispose();
  }

  onTimeout(): void {
    if (this.call === null) this.start();
    else this.conclude(`${this.pool.origin.name}: no response came in ${this.options.timeout} ms`);
  }

  onInformation(): void {}

  onResponse({ status, minor }: Response): void {
    if (minor === 0) this.backend.pool.readsChunks = 'no';
    this.conclude(status < 400 ? '' : `${this.pool.origin.name}: it answered ${status}`);
  }

  onFailure(error: ClientError): void {
    this.conclude(error.message);
  }

  private conclude(problem: string): void {
    const { backend } = this;
    const healthy = problem === '';
    this.call?.cancel();
    this.call = null;
    this.timer.set(this.options.interval);
    if (healthy === backend.healthy) return;
    backend.healthy = healthy;
    if (healthy) backend.onSuccess();
    this.log(
      `[proxy] the health check of ${this.options.path} ` +
        `${healthy ? `passes again for ${this.pool.origin.name}` : `fails for ${problem}`}`,
    );
  }
}
