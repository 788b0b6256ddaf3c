// What a site meets on most days: little traffic, compressed pages from an application, and the moments after a deploy.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { tempDir } from '../../test/support/files.js';
import { CLI } from '../../test/support/h2o.js';
import { compare, median, printComparison } from '../rig/compare.js';
import { BROWSER_FLAGS, h2load, wrk } from '../rig/load.js';
import { LOAD_CORE, startServer } from '../rig/servers.js';

const COLD_SECONDS = 10;
const smallSite = () => ({ paths: { '/': { 'file.dir': tempDir({ 'small.html': 'x'.repeat(612) }) } } });

/** Ten connections, each of which asks 200 times a second. */
async function quiet(options) {
  const load = h2load('/small.html', ['--h1', '-c10', '--rps', '200', ...BROWSER_FLAGS]);
  printComparison(await compare({ servers: { h2o: smallSite() }, tls: true, load }, options));
}

async function compressProxied(options) {
  const page = readFileSync(new URL('../../docs/compatibility.md', import.meta.url)).subarray(0, 25_000);
  const backend = await startServer(
    'h2o',
    { paths: { '/': { 'file.dir': tempDir({ 'page.html': page }) } } },
    { core: LOAD_CORE },
  );
  const h2o = { paths: { '/': { 'proxy.reverse.url': `http://127.0.0.1:${backend.port}/`, 'compress': ['gzip'] } } };
  const load = wrk('/page.html', ['-c64', '-H', 'Accept-Encoding: gzip']);
  printComparison(await compare({ servers: { h2o }, load }, options).finally(backend.stop));
}

/** The deploy is by SIGHUP, so no command competes for a core. The new generation starts on the server's own. */
async function afterDeploy({ rounds }) {
  const server = await startServer('h2o-ts', { ...smallSite(), 'going-away': true });
  const measure = async (flags) => {
    const args = [
      'bench',
      `${server.origin}/small.html`,
      '--json',
      '-c64',
      '--warmup',
      '2',
      '-d',
      String(COLD_SECONDS),
      ...flags,
    ];
    return JSON.parse((await execa('taskset', ['-c', LOAD_CORE, process.execPath, CLI, ...args])).stdout);
  };
  // The load generator takes a moment to start, and then warms up for two seconds.
  const measureDeploy = async (flags) =>
    (await Promise.all([measure(flags), sleep(2500).then(() => process.kill(server.pid, 'SIGHUP'))]))[0];
  try {
    const half = ['--rate', String(Math.round((await measure([])).requestsPerSecond / 2))];
    const results = [];
    for (let round = 0; round < rounds; round++)
      results.push([await measure([]), await measureDeploy([]), await measure(half), await measureDeploy(half)]);
    const middle = (column, read) => median(results.map((round) => read(round[column])));
    for (const [label, full, paced] of [
      ['steady', 0, 2],
      [`the ${COLD_SECONDS} s of a deploy`, 1, 3],
    ]) {
      const [rate, p99] = [middle(full, (each) => each.requestsPerSecond), middle(paced, (each) => each.latencyMs.p99)];
      console.log(
        `  ${label.padEnd(24)}${rate.toFixed(0)} requests a second at full load; p99 ${p99.toFixed(1)} ms at ${half[1]}`,
      );
    }
  } finally {
    await server.stop();
  }
}

export default {
  'quiet': { title: '2,000 requests a second, HTTP/1 with TLS', run: quiet },
  'proxy-gzip': { title: 'gzip of a 25 KB response from the proxy', run: compressProxied },
  'after-deploy': { title: 'The first ten seconds of a new generation, beside the steady figures', run: afterDeploy },
};
