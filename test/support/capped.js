// The built `h2o` with one worker under a memory cap, and the check that it has come through something unharmed.
import { fileURLToPath } from 'node:url';
import { makeCertificate } from './certificates.js';
import { request } from './clients.js';
import { ANY_PORT, LEAN, ask } from './deploy.js';
import { startH2o, writeConfig } from './h2o.js';
import { until } from './wait.js';

/** In megabytes: V8's old space, past which the worker dies, and the most that may ever have been resident. */
const [HEAP_CAP, RESIDENT_CAP] = [64, 256];

export const PROBE = { 'js.handler-file': fileURLToPath(new URL('probe-handler.js', import.meta.url)) };
export const TRANSPORTS = { 'epoll': '1', 'plain Node': '0' };
/** For tests that are not about time. */
const PATIENT = {
  'http1-request-timeout': 90,
  'http2-idle-timeout': 90,
  'http3-idle-timeout': 90,
  'handshake-timeout': 90,
  'send-timeout': 90,
};

let certificate;

/** It serves `probe-handler.js` at `/`, and `paths`, on a plain port and a TLS one. */
export async function startCapped(t, { paths, ...settings } = {}, native = process.env.H2O_NATIVE) {
  const { ssl } = await (certificate ??= makeCertificate());
  const conf = writeConfig({
    'listen': [ANY_PORT, { ...ANY_PORT, ssl }],
    'num-threads': 1,
    ...PATIENT,
    ...settings,
    'hosts': { default: { paths: { '/': PROBE, ...paths } } },
  });
  const server = await startH2o(t, ['-c', conf], {
    env: { ...LEAN.env, H2O_NATIVE: native, NODE_OPTIONS: `--max-old-space-size=${HEAP_CAP}` },
  });
  const [, tlsUrl, tlsPort] = await server.waitFor(/listening on (https:\S+:(\d+)\/)/);
  const quic = settings.http3 ? await server.waitFor(/listening on quic:(\S+:(\d+)\/)/) : null;
  const state = () => ask(server.url, '/state');
  const first = await state();
  return {
    ...server,
    conf,
    tlsUrl,
    tlsPort: Number(tlsPort),
    ...(quic && { http3Url: `https:${quic[1]}`, http3Port: Number(quic[2]) }),
    first,
    state,
    client: (protocol) => (path, options) =>
      request(protocol === 'HTTP/1' ? server.url : tlsUrl, path, { h2: protocol === 'HTTP/2', ...options }),
    /** The same worker, still within its cap, answers well-behaved clients. */
    async assertServing(test) {
      const [answer, now] = await Promise.all([request(tlsUrl, '/ok', { h2: true }), state()]);
      test.like([answer, now], [{ text: 'ok' }, { pid: first.pid }]);
      test.true(now.heapLimit < HEAP_CAP * 2 && now.peak < RESIDENT_CAP, JSON.stringify(now));
      test.notRegex(server.output(), /internal error/);
    },
    /** Resolves once the worker has no more descriptors than at its start. */
    untilReleased: () =>
      until(async () => (await state()).descriptors <= first.descriptors, 'descriptors to be released'),
  };
}

/**
 * Writes `piece` until the peer has stopped reading or closed, or `most` bytes have gone. Gives the bytes that went.
 */
export async function pour(socket, piece, most) {
  let sent = 0;
  for (; sent < most && !socket.destroyed; sent += piece.length) {
    let timer;
    const taken = await new Promise((resolve) => {
      timer = setTimeout(resolve, 1000, false);
      socket.write(piece, (error) => resolve(!error));
    });
    clearTimeout(timer);
    if (!taken) break;
  }
  return sent;
}
