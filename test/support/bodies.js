// Transfers whose every byte is known, so that one which is misplaced, or another client's, shows.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { startBackend } from './backends.js';
import { startApplication } from './fastcgi.js';
import { patternBytes, tempDir } from './files.js';
import { connectHttp3 } from './http3.js';

/**
 * On both sides of where a response changes its way out: cached or not, through the outbox or past it, in one turn or
 * several.
 */
const SIZES = [700, 15_000, 66_000, 140_000, 300_000, 2_200_000];

/** Each gives a request for `size` bytes of pattern `seed`. Files are of the pattern that their size numbers. */
const KINDS = [
  (size) => ({ path: `/files/${size}`, expected: patternBytes(size, size) }),
  (size) => ({
    path: `/files/${size}`,
    headers: { range: 'bytes=100-' },
    status: 206,
    expected: patternBytes(size, size).subarray(100),
  }),
  ...['/pattern', '/pieces', '/proxy/pattern'].map((path) => (size, seed) => ({
    path: `${path}/${size}/${seed}`,
    expected: patternBytes(size, seed),
  })),
  ...['/echo', '/proxy/echo', '/fastcgi/echo'].map((path) => (size, seed) => {
    const body = patternBytes(size, seed);
    return { path, body, expected: body };
  }),
];

/** Every kind in every size comes once in this many. */
export const TRANSFERS = KINDS.length * SIZES.length;

export function transfer(number) {
  return {
    status: 200,
    ...KINDS[number % KINDS.length](SIZES[Math.floor(number / KINDS.length) % SIZES.length], number),
  };
}

/** The paths that transfers use, beside the probe handler at `/`. */
export async function transferPaths(t) {
  const backend = await startBackend(t, (incoming, response) => {
    const [, kind, size, seed] = incoming.url.split('/');
    if (kind === 'echo')
      incoming.toArray().then(
        (chunks) => response.end(Buffer.concat(chunks)),
        () => {},
      );
    else response.end(patternBytes(Number(size), Number(seed)));
  });
  const application = await startApplication(t, ({ body, reply }) => reply(Buffer.concat([Buffer.from('\r\n'), body])));
  return {
    '/files': { 'file.dir': tempDir(Object.fromEntries(SIZES.map((size) => [size, patternBytes(size, size)]))) },
    '/proxy': { 'proxy.reverse.url': `${backend.url}/`, 'proxy.timeout.io': 90_000 },
    '/fastcgi': { 'fastcgi.connect': { host: '127.0.0.1', port: application.connect }, 'fastcgi.timeout.io': 90_000 },
  };
}

/** Node's client for one origin. `open` starts a transfer, and gives the status and the unread body. */
export function connectClient(origin, h2, { keepAlive = true } = {}) {
  const library = origin.startsWith('https') ? https : http;
  const options = { rejectUnauthorized: false };
  const link = h2
    ? http2.connect(origin, { ...options, maxSessionMemory: 200 }).on('error', () => {})
    : new library.Agent({ ...options, keepAlive });
  return {
    name: `${h2 ? 'HTTP/2' : 'HTTP/1'} at ${origin}`,
    close: () => link.destroy(),
    async open({ path, headers, body }) {
      const method = body === undefined ? 'GET' : 'POST';
      const outgoing = h2
        ? link.request({ ':method': method, ':path': path, ...headers })
        : library.request(origin, { method, path, headers, agent: link });
      outgoing.on('error', () => {}).end(body);
      const [response] = await Promise.race([once(outgoing, 'response'), once(outgoing, 'close')]);
      if (response === undefined) throw new Error(`no response to ${path}`);
      return h2 ? { status: response[':status'], stream: outgoing } : { status: response.statusCode, stream: response };
    },
  };
}

/** The same for HTTP/3, through our own client. A connection that the server drains is replaced. */
export function connectHttp3Client(origin) {
  const connections = [connectHttp3(origin)];
  async function open({ path, headers, body }) {
    const latest = connections.at(-1);
    try {
      const method = body === undefined ? 'GET' : 'POST';
      const stream = await (await latest).open(path, { method, headers, ended: body === undefined });
      if (body !== undefined) stream.end(body);
      return { status: (await once(stream, 'response'))[0].status, stream };
    } catch (error) {
      if (!error.unprocessed) throw error;
      if (connections.at(-1) === latest) connections.push(connectHttp3(origin));
      return open({ path, headers, body });
    }
  }
  const close = () => Promise.allSettled(connections.map(async (connection) => (await connection).close()));
  return { name: `HTTP/3 at ${origin}`, open, close };
}

/** Throws unless the response is the one expected. `between` runs after each chunk, and leaves early by giving true. */
export async function verify({ path, status, expected }, response, between) {
  if (response.status !== status) throw new Error(`${path} got ${response.status}`);
  let at = 0;
  for await (const chunk of chunksOf(response.stream)) {
    if (!chunk.equals(expected.subarray(at, (at += chunk.length))))
      throw new Error(`${path} has wrong bytes before offset ${at}`);
    if (await between(at)) return;
  }
  if (at !== expected.length) throw new Error(`${path} ended after ${at} of ${expected.length} bytes`);
}

/** When a TLS session closes, node:http2 destroys its streams, even one that has wholly arrived and is not yet read. */
async function* chunksOf(stream) {
  try {
    yield* stream;
  } catch (error) {
    if (stream.rstCode !== 0) throw error;
    yield* stream.readableBuffer;
  }
}
