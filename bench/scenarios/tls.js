import { join } from 'node:path';
import { execa } from 'execa';
import { makeCertificate } from '../../test/support/certificates.js';
import { freePort } from '../../test/support/clients.js';
import { tempDir } from '../../test/support/files.js';
import { startH2o, writeConfig } from '../../test/support/h2o.js';
import { compare, median, printComparison } from '../rig/compare.js';
import { cpuSeconds, processTree, residentMegabytes } from '../rig/processes.js';
import { LOAD_CORE } from '../rig/servers.js';

const HOSTS = 5000;
/** The client offers X25519 first, as browsers do, whatever this machine's own openssl.cnf prefers. */
const CLIENT_SETTINGS = join(tempDir({ 'openssl.cnf': '' }), 'openssl.cnf');

/** One at a time, so the rate is bound by the client: read the CPU figures. */
async function fullHandshakes(origin, seconds) {
  const begun = performance.now();
  const { stdout } = await execa(
    'taskset',
    ['-c', LOAD_CORE, 'openssl', 's_time', '-new', '-time', String(seconds), '-connect', new URL(origin).host],
    { env: { OPENSSL_CONF: CLIENT_SETTINGS } },
  );
  return {
    requests: Number(/(\d+) connections in \d+ real/.exec(stdout)[1]),
    seconds: (performance.now() - begun) / 1000,
  };
}

function handshakes(title, type, neverbleed) {
  return {
    title,
    async run(options) {
      const root = tempDir();
      const servers = {
        h2o: { paths: { '/': { 'file.dir': root } } },
        nginx: neverbleed ? undefined : { server: `root ${root};` },
      };
      const { ssl } = await makeCertificate(undefined, { type });
      printComparison(await compare({ servers, tls: { ...ssl, neverbleed }, load: fullHandshakes }, options));
    },
  };
}

async function startWithManyHosts({ rounds }) {
  const { cert, key } = await makeCertificate(['*.site.test']);
  const names = Array.from({ length: HOSTS }, (_, index) => `h${index}.site.test`);
  const directory = tempDir(
    Object.fromEntries(
      names.flatMap((name) => [
        [`${name}.crt`, cert],
        [`${name}.key`, key],
      ]),
    ),
  );
  const [root, port] = [tempDir(), await freePort()];
  const hosts = Object.fromEntries(
    names.map((name) => {
      const ssl = { 'certificate-file': join(directory, `${name}.crt`), 'key-file': join(directory, `${name}.key`) };
      return [name, { listen: { host: '127.0.0.1', port, ssl }, paths: { '/': { 'file.dir': root } } }];
    }),
  );
  const file = writeConfig({ 'num-threads': 1, hosts });
  const samples = [];
  for (let round = 0; round < rounds; round++) {
    const begun = performance.now();
    const server = await startH2o(null, ['-c', file]);
    samples.push([
      (performance.now() - begun) / 1000,
      cpuSeconds(server.pid),
      Math.max(...processTree(server.pid).map(residentMegabytes)),
    ]);
    await server.stop();
  }
  const [wall, cpu, megabytes] = [0, 1, 2].map((column) => median(samples.map((sample) => sample[column])));
  console.log(
    `  ready in ${wall.toFixed(2)} s, after ${cpu.toFixed(2)} CPU-s; the largest process has ` +
      `${megabytes.toFixed(0)} MB`,
  );
}

export default {
  'handshake-ecdsa': handshakes('Full handshakes, X25519 and P-256', 'ec', false),
  'handshake-rsa': handshakes('Full handshakes, RSA 2048', 'rsa', false),
  'handshake-neverbleed': handshakes('Full handshakes, RSA 2048 with Neverbleed', 'rsa', true),
  'tls-hosts': {
    title: `Starting with ${HOSTS} hosts, each with its own certificate and key files`,
    run: startWithManyHosts,
  },
};
