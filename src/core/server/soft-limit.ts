// Above the soft limit, the connections that have been idle longest make room for new ones.
import type { SoftLimit } from '../feature-api/plan.js';
import type { ClientConnection } from './connection.js';

/** The limit is checked on a timer, in milliseconds, so that it adds no work to a request. */
const INTERVAL = 1000;

/** Calls `onClosing` for each connection that it closes. Returns the function that stops it. */
export function enforceSoftLimit(
  connections: Iterable<ClientConnection> & { size: number },
  limit: SoftLimit,
  workers: number,
  onClosing: () => void,
): () => void {
  const share = Math.ceil(limit.connections / workers);
  const interval = setInterval(() => {
    if (connections.size <= share) return;
    const staying = [...connections].filter((connection) => !connection.draining);
    const idle = staying
      .map((connection) => ({ connection, time: connection.idleTime() }))
      .filter(({ time }) => time >= limit.minIdle);
    // Draining, unlike closing, still answers a request that is already on its way.
    for (const { connection } of idle.sort((a, b) => b.time - a.time).slice(0, Math.max(0, staying.length - share))) {
      onClosing();
      connection.drain();
    }
  }, INTERVAL).unref();
  return () => clearInterval(interval);
}
