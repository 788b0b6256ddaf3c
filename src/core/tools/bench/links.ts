import { type Destination, parseUrl } from '../../client/origin.js';
import { ConnectionPool } from '../../client/pool.js';
import { listRequestHead } from '../../client/request-head.js';
import { type ClientSettings, DEFAULT_SETTINGS } from '../../client/settings.js';
import { TlsConnector } from '../../client/tls-connector.js';
import { Fields } from '../../http/fields.js';
import { createHttp1Link } from './http1-link.js';
import { createHttp2Link } from './http2-link.js';
import { createHttp3Links } from './http3-link.js';
import type { Job, Link } from './job.js';

/** Bodies are dropped as they come, so the window of HTTP/2 can be too wide ever to hold the server back. */
const READ_AHEAD = 2 ** 28;

/** The job's connections. Each has a pool of its own, so that there are exactly so many. */
export function createLinks(job: Job): Link[] {
  const destination = parseUrl(job.url) as Destination;
  const { origin } = destination;
  // A request's own deadline comes first, so that every such wait counts as a timeout.
  const patience = job.timeout + 1000;
  const settings: ClientSettings = {
    ...DEFAULT_SETTINGS,
    connectTimeout: patience,
    firstByteTimeout: patience,
    ioTimeout: patience,
    readAhead: READ_AHEAD,
    tls: { ...DEFAULT_SETTINGS.tls, verify: !job.insecure },
  };
  const connector = new TlsConnector(settings.tls);
  if (origin.scheme === 'https') connector.prepare();
  const headers = new Fields();
  for (const [name, value] of job.headers) headers.add(name, value);
  const body = job.body === null ? null : Buffer.from(job.body, 'base64');
  const keepAlive = headers.get('connection')?.toLowerCase() !== 'close';
  const head = listRequestHead(job.method, destination, headers, body !== null, keepAlive);
  if (job.http3) return createHttp3Links(job, origin, head, body, patience);
  const text = head.toText();
  return Array.from({ length: job.connections }, () => {
    const pool = new ConnectionPool(origin, keepAlive ? settings : { ...settings, keepAliveTimeout: 0 }, connector);
    return job.http2 ? createHttp2Link(pool, job, head, body) : createHttp1Link(pool, job.method, text, body);
  });
}
