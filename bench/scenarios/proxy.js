import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../../test/support/clients.js';
import { patternBytes, tempDir } from '../../test/support/files.js';
import { compare, printComparison } from '../rig/compare.js';
import { h2load, wrk } from '../rig/load.js';
import { processTree, residentMegabytes } from '../rig/processes.js';
import { LOAD_CORE, isInstalled, startServer } from '../rig/servers.js';

const GIGABYTE = 1024 ** 3;
const MAX_GROWTH_MB = 50;
const PIECE = patternBytes(1024 * 1024);

/** The backend shares the load's core, and its CPU time is not counted. */
function proxied(title, tls, load) {
  return {
    title,
    async run(options) {
      const root = tempDir({ 'small.html': 'x'.repeat(612), 'large.bin': PIECE });
      const backend = await startServer(
        isInstalled('h2o') ? 'h2o' : 'h2o-ts',
        // H2O reads a whole upload before it redirects, and h2load counts a redirect as a success.
        { paths: { '/': { 'file.dir': root }, '/upload': { redirect: '/done' } } },
        { core: LOAD_CORE },
      );
      const address = `127.0.0.1:${backend.port}`;
      const servers = {
        h2o: { paths: { '/': { 'proxy.reverse.url': `http://${address}/` } } },
        nginx: {
          http:
            `upstream app { server ${address}; keepalive 2048; } proxy_temp_path ${tempDir()}; ` +
            'proxy_max_temp_file_size 0; proxy_request_buffering off; client_max_body_size 0;',
          server: 'location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }',
        },
        caddy: `reverse_proxy ${address} {\ntransport http {\nkeepalive_idle_conns_per_host 2048\n}\n}`,
      };
      try {
        printComparison(await compare({ servers, tls, load }, options));
      } finally {
        await backend.stop();
      }
    },
  };
}

async function measureMemory() {
  const backend = http.createServer(async (incoming, response) => {
    if (incoming.method === 'POST') response.end(String(await readSlowly(incoming)));
    else await pipeline(pieces(incoming.url === '/large' ? GIGABYTE : PIECE.length), response);
  });
  await once(backend.listen(0, '127.0.0.1'), 'listening');
  const paths = { '/': { 'proxy.reverse.url': `http://127.0.0.1:${backend.address().port}/` } };
  const transfers = {
    'upload, HTTP/1': async (origin) =>
      Number((await request(origin, '/', { method: 'POST', body: pieces(GIGABYTE) })).text),
    'upload, HTTP/2': async (origin) =>
      Number((await request(origin, '/', { method: 'POST', body: pieces(GIGABYTE), h2: true })).text),
    'download, HTTP/1': async (origin) =>
      readSlowly((await once(http.get(`${origin}/large`, { agent: false }), 'response'))[0]),
    'download, HTTP/2': async (origin) => {
      const session = http2.connect(origin);
      return readSlowly(session.request({ ':path': '/large' })).finally(() => session.close());
    },
  };
  const over = [];
  try {
    for (const [name, transfer] of Object.entries(transfers)) {
      const growth = await growthDuring(paths, transfer);
      console.log(`  ${name.padEnd(20)}the worker grew by ${growth.toFixed(0)} MB`);
      if (growth >= MAX_GROWTH_MB) over.push(name);
    }
  } finally {
    backend.close();
  }
  if (over.length > 0) throw new Error(`${MAX_GROWTH_MB} MB or more: ${over.join('; ')}`);
}

/** The peak resident size of a new worker, over its size after one small request. */
async function growthDuring(paths, transfer) {
  const server = await startServer('h2o-ts', { paths, 'limit-request-body': 2 * GIGABYTE });
  try {
    await request(server.origin, '/', { method: 'POST', body: 'x' });
    const worker = processTree(server.pid).at(-1);
    const before = residentMegabytes(worker);
    const size = await transfer(server.origin);
    if (size !== GIGABYTE) throw new Error(`${size} bytes arrived`);
    return Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${worker}/status`, 'utf8'))[1]) / 1024 - before;
  } finally {
    await server.stop();
  }
}

function pieces(size) {
  return Readable.from(
    Array.from({ length: size / PIECE.length }, () => PIECE),
    { objectMode: false },
  );
}

/** Stops for a quarter of a second after every 64 MiB. */
async function readSlowly(stream) {
  let size = 0;
  await pipeline(
    stream,
    new Writable({
      write(chunk, _, done) {
        const stops = (size % 2 ** 26) + chunk.length >= 2 ** 26;
        size += chunk.length;
        if (stops) sleep(250).then(done);
        else done();
      },
    }),
  );
  return size;
}

export default {
  'proxy': proxied('612 B file through the proxy, HTTP/1', false, wrk('/small.html')),
  'proxy-http2-tls': proxied(
    '612 B file through the proxy, HTTP/2 with TLS',
    true,
    h2load('/small.html', ['-c16', '-m8']),
  ),
  'proxy-large': proxied('1 MB file through the proxy, HTTP/1', false, wrk('/large.bin', ['-c16'])),
  'proxy-large-http2': proxied(
    '1 MB file through the proxy, HTTP/2 with TLS',
    true,
    h2load('/large.bin', ['-c8', '-m2']),
  ),
  'proxy-upload-http2': proxied('1 MB uploads through the proxy, HTTP/2 with TLS', true, (origin, seconds) =>
    h2load('/upload', ['-c8', '-m2', '-d', join(tempDir({ upload: PIECE }), 'upload')])(origin, seconds),
  ),
  'proxy-memory': {
    title: 'A 1 GB upload to a slow backend, and a 1 GB download to a slow client',
    run: measureMemory,
  },
};
