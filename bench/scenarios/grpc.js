// Small unary calls of gRPC. The load is h2load and the backend is nghttpd, since a real client and server would take
// far more CPU than the proxy between them. Both share the load's core, and their CPU time is not counted.
import { join } from 'node:path';
import { execa } from 'execa';
import { freePort, request } from '../../test/support/clients.js';
import { tempDir } from '../../test/support/files.js';
import { framed } from '../../test/support/grpc.js';
import { until } from '../../test/support/wait.js';
import { compare, median, printComparison, roundRatios } from '../rig/compare.js';
import { h2load } from '../rig/load.js';
import { LOAD_CORE } from '../rig/servers.js';

/** nghttpd takes a file's type from its extension. */
const METHOD = '/shop.v1.Orders/GetOrder.grpc';
const HEADERS = ['content-type: application/grpc', 'te: trailers', 'grpc-accept-encoding: gzip', 'grpc-timeout: 5S'];

function unary(title, flags) {
  return {
    title,
    async run(options) {
      const root = tempDir({
        [METHOD.slice(1)]: framed('x'.repeat(100)),
        call: framed('x'.repeat(30)),
        types: 'application/grpc grpc\n',
      });
      const port = await freePort();
      const serving = ['--no-tls', '-a', '127.0.0.1', '-d', root, '--mime-types-file', join(root, 'types')];
      const backend = execa('taskset', ['-c', LOAD_CORE, 'nghttpd', ...serving, '--trailer=grpc-status: 0', port], {
        reject: false,
      });
      const address = `127.0.0.1:${port}`;
      const forced = { 'proxy.http2.ratio': 100, 'proxy.http2.force-cleartext': true };
      const servers = {
        'h2o-ts': { paths: { '/': { 'proxy.reverse.url': `http://${address}/`, ...forced } } },
        'nginx': {
          http: `upstream app { server ${address}; keepalive 2048; keepalive_requests 1000000000; }`,
          server: 'location / { grpc_pass grpc://app; }',
        },
        'caddy': `reverse_proxy h2c://${address}`,
      };
      const calls = h2load(METHOD, [...flags, '-d', join(root, 'call'), ...HEADERS.flatMap((line) => ['-H', line])]);
      /** A failed call is a 200 too, so h2load cannot tell it. Only a real answer has a body. */
      async function load(origin, seconds) {
        const result = await calls(origin, seconds);
        if (Number(/\((\d+)\) data/.exec(result.output)[1]) < result.requests * 105) throw new Error('calls failed');
        return result;
      }
      try {
        await until(() => request(`http://${address}`, METHOD, { h2: true }).catch(() => null), 'nghttpd to listen');
        const rows = await compare({ servers, tls: true, load }, options);
        const [own, nginx] = ['h2o-ts', 'nginx'].map((name) => rows.find((row) => row.name === name));
        printComparison(rows);
        if (own && nginx) console.log(`  h2o-ts over nginx: ${median(roundRatios(own, nginx)).toFixed(2)}`);
      } finally {
        backend.kill();
      }
    },
  };
}

export default {
  'grpc': unary('Small unary gRPC calls with TLS, 16 connections of 8 streams', ['-c16', '-m8']),
  'grpc-single': unary('Small unary gRPC calls with TLS, 64 connections of one stream', ['-c64', '-m1']),
};
