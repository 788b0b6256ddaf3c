// A worker's backends. Routes with the same settings share what is known of a backend.
import type { Client } from '../../client/client.js';
import type { Origin } from '../../client/origin.js';
import type { ReportRow, Runtime } from '../../feature-api/runtime.js';
import { Backend } from './backend.js';
import { HealthCheck, type HealthCheckOptions } from './health-check.js';

export function backendFor(
  origin: Origin,
  client: Client,
  proxyProtocol: boolean,
  healthCheck: HealthCheckOptions | null,
  runtime: Runtime,
): Backend {
  return runtime.once(`backend ${JSON.stringify([origin.name, client.settings, proxyProtocol, healthCheck])}`, () => {
    const backend = new Backend(client.hold(origin));
    reportedAs(origin.name, runtime).push(backend);
    if (healthCheck !== null) {
      const check = new HealthCheck(backend, healthCheck, proxyProtocol, runtime.log);
      runtime.on('start', () => check.start());
      runtime.on('stop', () => check.stop());
    }
    return backend;
  });
}

/** The status page has one row for an origin, however many routes use it. */
function reportedAs(url: string, runtime: Runtime): Backend[] {
  return runtime.once(`backend row ${url}`, () => {
    const backends: Backend[] = [];
    runtime.report('backends', () => [describe(url, backends)]);
    return backends;
  });
}

function describe(url: string, backends: Backend[]): ReportRow {
  const pools = [...new Set(backends.map(({ pool }) => pool))];
  return {
    url,
    up: backends.every((backend) => backend.available),
    resting: backends.some((backend) => backend.resting),
    unhealthy: backends.some((backend) => !backend.healthy),
    active: pools.reduce((sum, pool) => sum + pool.active, 0),
    idle: pools.reduce((sum, pool) => sum + pool.idleCount, 0),
    requests: backends.reduce((sum, backend) => sum + backend.requests, 0),
    failures: backends.reduce((sum, backend) => sum + backend.failures, 0),
  };
}
