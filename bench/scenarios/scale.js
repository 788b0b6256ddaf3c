// What grows with a site: files, hosts, paths, connections and workers.
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { freePort, rawConnection } from '../../test/support/clients.js';
import { patternBytes, tempDir } from '../../test/support/files.js';
import { CLI, writeConfig } from '../../test/support/h2o.js';
import { compare, median, printComparison, roundRatios } from '../rig/compare.js';
import { BROWSER_FLAGS, h2load, ownBench, wrk } from '../rig/load.js';
import { processTree, proportionalMegabytes, residentMegabytes } from '../rig/processes.js';
import { startServer } from '../rig/servers.js';

const smallSite = () => ({ '/': { 'file.dir': tempDir({ 'small.html': 'x'.repeat(612) }) } });
const many = (entry) => Object.fromEntries(Array.from({ length: 1000 }, (_, i) => entry(i)));

async function withServer(name, settings, use, options) {
  const server = await startServer(name, settings, options);
  try {
    return await use(server);
  } finally {
    await server.stop();
  }
}

/** Sizes are spread evenly on a log scale from 256 B to 128 KiB, which makes the median 6 KB and the mean 21 KB. */
async function mixed(options) {
  let seed = 1;
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  const names = Array.from(
    { length: 1000 },
    (_, i) => `assets/${i % 20}/file-${i}.${['css', 'js', 'png', 'jpg', 'html'][i % 5]}`,
  );
  const root = tempDir(
    Object.fromEntries(names.map((name, i) => [name, patternBytes(Math.round(256 * 512 ** random()), i)])),
  );
  const list = join(tempDir(), 'uris');
  writeFileSync(
    list,
    Array.from({ length: 50_000 }, () => `https://127.0.0.1/${names[Math.floor(random() * names.length)]}\n`).join(''),
  );
  const log = () => join(tempDir(), 'access.log');
  const h2o = () => ({ 'access-log': log(), 'paths': { '/': { 'file.dir': root } } });
  const servers = {
    'h2o-ts': h2o(),
    'baseline': h2o(),
    'h2o': h2o(),
    'nginx': { server: `root ${root}; access_log ${log()};` },
    'caddy': `root * ${root}\nfile_server\nlog {\noutput file ${log()}\n}`,
  };
  printComparison(
    await compare({ servers, tls: true, load: h2load(null, ['-c32', '-m8', '-i', list, ...BROWSER_FLAGS]) }, options),
  );
}

async function routing(options) {
  const files = smallSite()['/'];
  const last = { 'last.example.com': { paths: { '/section-999': files } } };
  const configs = {
    'one host and path': last,
    '1,000 hosts': {
      ...many((i) => [i % 10 === 0 ? `*.site-${i}.example.com` : `site-${i}.example.com`, { paths: { '/': files } }]),
      ...last,
    },
    '1,000 paths': { 'last.example.com': { paths: many((i) => [`/section-${i}`, files]) } },
  };
  const variants = Object.fromEntries(Object.entries(configs).map(([label, hosts]) => [label, { hosts }]));
  const rows = await compare(
    { variants, load: wrk('/section-999/small.html', ['-c64', '-H', 'Host: last.example.com']) },
    options,
  );
  for (const row of rows)
    console.log(
      `  ${row.name.padEnd(20)}${(1e6 / row.perCpu).toFixed(2)} us a request: ` +
        `${median(roundRatios(rows[0], row)).toFixed(2)}`,
    );
}

/** Both get half of what H2O can take from this load generator, after the same load in full as their warm-up. */
async function latency({ rounds, seconds }) {
  const paths = smallSite();
  await withServer('h2o', { paths }, (theirs) =>
    withServer('h2o-ts', { paths }, async (ours) => {
      const load = ({ origin }, ...flags) => ownBench(`${origin}/small.html`, seconds, ['-c64', ...flags]);
      await load(ours);
      const rate = Math.round((await load(theirs)).requestsPerSecond / 2);
      const results = new Map([
        [ours, []],
        [theirs, []],
      ]);
      for (let round = 0; round < rounds; round++) {
        for (const [server, list] of results) list.push((await load(server, '--rate', String(rate))).latencyMs);
      }
      for (const [{ name }, list] of results) {
        const medians = ['p50', 'p99', 'p999'].map(
          (key) => `${key} ${median(list.map((each) => each[key])).toFixed(3)} ms`,
        );
        console.log(
          `  ${name.padEnd(8)}at ${rate} a second: ${medians.join(', ')}; each round's p99: ` +
            `${list.map(({ p99 }) => p99.toFixed(1)).join(' ')}`,
        );
      }
    }),
  );
}

async function openConnections(port, count) {
  const sockets = [];
  while (sockets.length < count) {
    await Promise.all(
      Array.from({ length: 100 }, () => {
        const socket = net.connect(port, '127.0.0.1');
        sockets.push(socket);
        socket.write('GET /small.html HTTP/1.1\r\nHost: a\r\n\r\n');
        return once(socket, 'data');
      }),
    );
  }
  return () => sockets.forEach((socket) => socket.destroy());
}

async function idle() {
  for (const name of ['h2o-ts', 'h2o']) {
    await withServer(name, { 'paths': smallSite(), 'http1-request-timeout': 120 }, async ({ pid, port }) => {
      const resident = () => processTree(pid).reduce((sum, each) => sum + residentMegabytes(each), 0);
      const before = resident();
      const close = await openConnections(port, 10_000);
      console.log(`  ${name.padEnd(8)}${(((resident() - before) * 1024) / 10_000).toFixed(1)} KB each`);
      close();
    });
  }
}

function spread() {
  return withServer('h2o-ts', { 'paths': smallSite(), 'num-threads': 4 }, async ({ pid, port }) => {
    (await openConnections(port, 100))();
    const close = await openConnections(port, 4000);
    console.log(
      `  descriptors in each worker: ${processTree(pid)
        .slice(1)
        .map((worker) => readdirSync(`/proc/${worker}/fd`).length)
        .join(', ')}`,
    );
    close();
  });
}

/** From starting the command to the first answer, on both cores. */
async function start({ rounds }, handler) {
  const paths = smallSite();
  if (handler !== undefined) paths['/'] = { 'mruby.handler': handler, ...paths['/'] };
  const port = await freePort();
  const config = writeConfig({
    'num-threads': 4,
    'listen': { host: '127.0.0.1', port },
    'hosts': { default: { paths } },
  });
  const [times, sizes] = [[], []];
  for (let round = 0; round < rounds * 3; round++) {
    const startedAt = performance.now();
    const child = execa(process.execPath, [CLI, '-c', config], { reject: false });
    // A connection is refused until the port is bound, and then waits for a worker.
    for (let answer = ''; !answer.includes('200 OK'); await sleep(answer === '' ? 5 : 0)) {
      if (child.exitCode !== null) throw new Error((await child).stderr);
      const client = rawConnection(port);
      client.write('GET /small.html HTTP/1.0\r\n\r\n');
      answer = await client.closed;
    }
    times.push(performance.now() - startedAt);
    // The other workers may still be starting.
    await sleep(1000);
    sizes.push(proportionalMegabytes(child.pid));
    child.kill();
    await child;
  }
  console.log(`  ${median(times).toFixed(0)} ms, and then ${median(sizes).toFixed(0)} MB for the whole tree`);
  return { time: median(times), size: median(sizes) };
}

async function startWithRuby(options) {
  const plain = await start(options);
  const ruby = await start(options, 'proc { |env| [399, { "x-path" => env["PATH_INFO"] }, []] }');
  const [time, size] = [ruby.time / plain.time, ruby.size / plain.size].map((ratio) => ratio.toFixed(2));
  console.log(`  with the handler, ${time} times the start and ${size} times the memory`);
}

export default {
  'mixed': {
    title: "1,000 files of mixed sizes, at random, with a browser's headers, logged, HTTP/2 with TLS",
    run: mixed,
  },
  'routing': { title: '1,000 hosts or paths against one', run: routing },
  'latency': { title: 'Latency at half load, HTTP/1', run: latency },
  'idle': { title: '10,000 idle connections', run: idle },
  'spread': { title: '4,000 connections over 4 workers', run: spread },
  'start': { title: 'The first answer from four workers, and their memory', run: start },
  'ruby-start': { title: 'The same without and then with a compiled Ruby handler', run: startWithRuby },
};
