// The traffic that a speed trick is judged on: no two requests are alike, and each is logged.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../../test/support/files.js';
import { compare, printComparison } from '../rig/compare.js';
import { LOAD_CORE, startServer } from '../rig/servers.js';
import { variedHttp1, variedHttp2 } from '../rig/varied-load.js';
import { writeVisitedFiles } from '../rig/visits.js';

function varied(protocol, tls, createLoad) {
  return {
    title: `2,000 files, no two requests alike, logged, ${protocol}`,
    async run(options) {
      const [root, logs] = [writeVisitedFiles(), tempDir()];
      const site = (name) => ({ 'access-log': join(logs, name), 'paths': { '/': { 'file.dir': root } } });
      const servers = {
        'h2o-ts': site('h2o-ts'),
        'baseline': site('baseline'),
        'h2o': site('h2o'),
        'nginx': { server: `root ${root}; access_log ${logs}/nginx combined buffer=64k;` },
      };
      printComparison(await compare({ servers, tls, load: createLoad() }, options));
      rmSync(logs, { recursive: true });
    },
  };
}

/** The backend shares the load's core, and its CPU time is not counted. */
async function throughProxy(options) {
  const backend = await startServer(
    'h2o',
    { paths: { '/': { 'file.dir': writeVisitedFiles() } } },
    { core: LOAD_CORE },
  );
  const logs = tempDir();
  const site = (name) => ({
    'access-log': join(logs, name),
    'paths': { '/': { 'proxy.reverse.url': `http://127.0.0.1:${backend.port}/` } },
  });
  const servers = { 'h2o-ts': site('h2o-ts'), 'baseline': site('baseline'), 'h2o': site('h2o') };
  printComparison(await compare({ servers, tls: true, load: variedHttp1() }, options).finally(backend.stop));
  rmSync(logs, { recursive: true });
}

export default {
  'varied-proxy': {
    title: '2,000 files, no two requests alike, logged, through the proxy, TLS in front',
    run: throughProxy,
  },
  'varied-http1': varied('HTTP/1', false, variedHttp1),
  'varied-http1-tls': varied('HTTP/1 with TLS', true, variedHttp1),
  'varied-http2-tls': varied('HTTP/2 with TLS, 16 connections of 4 streams', true, variedHttp2),
  'varied-connect': varied('a new connection for each', false, () => variedHttp1(['-H', 'Connection: close'])),
};
