// Runs one load against several servers in alternating rounds, and prints the medians.
import { makeCertificate } from '../../test/support/certificates.js';
import { cpuSeconds, processTree, residentMegabytes } from './processes.js';
import { SERVER_NAMES, hasHttp3, isInstalled, startServer } from './servers.js';

/**
 * There are two warm-ups, because V8 compiles the request's path again once it has first seen connections close.
 * They also let new files age past the time in which they are read afresh.
 */
const WARM_UP_SECONDS = [2, 2];

let certificate;

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * `servers` has each server's settings; h2o-ts takes h2o's unless it has its own.
 * `tls` is true, or the `ssl` attribute to use. `http3` leaves out the servers that lack it.
 * In their place, `variants` has several labelled settings for h2o-ts alone.
 * `options` are the command line's: rounds, seconds and the servers to run.
 */
export async function compare({ servers = {}, variants = {}, tls = false, http3 = false, load }, options) {
  const own = servers['h2o-ts'] ?? servers.h2o;
  const settings = { 'h2o-ts': own, 'baseline': own, ...servers };
  const names = SERVER_NAMES.filter(
    (name) =>
      settings[name] !== undefined && options.servers.includes(name) && isInstalled(name) && (!http3 || hasHttp3(name)),
  );
  const ssl = tls === true ? (await (certificate ??= makeCertificate())).ssl : tls || undefined;
  const running = [];
  try {
    for (const name of names)
      running.push({ ...(await startServer(name, settings[name], { ssl, http3 })), samples: [] });
    for (const [name, variant] of Object.entries(variants))
      running.push({ ...(await startServer('h2o-ts', variant, { ssl, http3 })), name, samples: [] });
    for (const seconds of WARM_UP_SECONDS) for (const server of running) await load(server.origin, seconds);
    for (let round = 0; round < options.rounds; round++) {
      for (const server of round % 2 === 0 ? running : running.toReversed())
        server.samples.push(await sample(server, load, options.seconds));
    }
    return summarise(running);
  } finally {
    await Promise.all(running.map((server) => server.stop()));
  }
}

export function printComparison(rows) {
  const base =
    rows.find((row) => row.name === 'baseline') ??
    rows.find((row) => row.name === 'h2o') ??
    rows.find((row) => row.name === 'nginx');
  const cells = (values) =>
    console.log(
      `  ${values[0].padEnd(8)}${values
        .slice(1)
        .map((value) => value.padStart(14))
        .join('')}`,
    );
  cells(['', 'req/s', 'req/CPU-s', 'us/req', `over ${base?.name ?? 'h2o'}`, 'middle half', 'largest MB']);
  for (const row of rows) {
    const { name, rate, perCpu, megabytes } = row;
    const ratios = base ? roundRatios(row, base) : null;
    const middle =
      ratios && [0.25, 0.75].map((share) => ratios[Math.round((ratios.length - 1) * share)].toFixed(2)).join('-');
    cells([
      name,
      rate.toFixed(0),
      perCpu.toFixed(0),
      (1e6 / perCpu).toFixed(2),
      ratios ? median(ratios).toFixed(2) : '-',
      middle ?? '-',
      megabytes.toFixed(0),
    ]);
  }
}

/** A shared machine's speed drifts, so servers are compared within each round. The ratios are sorted. */
export function roundRatios(row, base) {
  return row.samples.map(({ perCpu }, round) => perCpu / base.samples[round].perCpu).sort((a, b) => a - b);
}

async function sample(server, load, seconds) {
  const before = cpuSeconds(server.pid);
  const result = await load(server.origin, seconds);
  return { rate: result.requests / result.seconds, perCpu: result.requests / (cpuSeconds(server.pid) - before) };
}

function summarise(running) {
  return running.map(({ name, pid, samples }) => ({
    name,
    samples,
    rate: median(samples.map((each) => each.rate)),
    perCpu: median(samples.map((each) => each.perCpu)),
    megabytes: Math.max(...processTree(pid).map(residentMegabytes)),
  }));
}
