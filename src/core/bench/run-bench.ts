// Shares a run among load processes. Several URLs take turns, so that a change in the machine touches them alike.
import { fileURLToPath } from 'node:url';
import { Child } from '../supervisor/child.js';
import type { Job, LoadCalls, Round, RoundResult } from './job.js';
import { type Report, summarise } from './report.js';

/** Times are in milliseconds. `duration` or `requests` is for each URL. */
export interface Bench extends Omit<Job, 'url'>, Omit<Round, 'offset'> {
  urls: string[];
  workers: number;
}

export interface Progress {
  answered: number;
  failed: number;
}

const ENTRY = fileURLToPath(new URL('./load-main.js', import.meta.url));
const TURNS = 4;
/** Each turn connects anew, so a URL's later turns warm up too, for at most this long. */
const LATER_WARMUP = 500;
const PROGRESS_INTERVAL = 250;

/** On `signal` it stops, and reports what it has. */
export async function runBench(bench: Bench, signal: AbortSignal, onProgress?: (progress: Progress) => void): Promise<{ total: Report; byUrl: Report[] }> {
  const count = Math.min(bench.workers, bench.connections);
  const children = Array.from({ length: count }, () => new Child<LoadCalls>('a load process', ENTRY, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] }, {}));
  const rounds: RoundResult[][][] = bench.urls.map(() => []);
  const before: Progress = { answered: 0, failed: 0 };
  const interrupt = (): void => children.forEach((child) => child.channel.notify('interrupt'));
  const ticker = onProgress && setInterval(() => void watch(children, { ...before }).then(onProgress, () => {}), PROGRESS_INTERVAL);
  signal.addEventListener('abort', interrupt);
  try {
    await watch(children, before);
    const turns = bench.urls.length === 1 ? 1 : TURNS;
    for (let turn = 0; turn < turns; turn++) {
      for (const [index, url] of bench.urls.entries()) {
        if (signal.aborted) break;
        const results = await runRound(children, url, {
          ...bench,
          warmup: turn === 0 ? bench.warmup : Math.min(bench.warmup, LATER_WARMUP),
          duration: bench.duration && bench.duration / turns,
          requests: bench.requests && share(bench.requests, turns, turn),
        });
        rounds[index].push(results);
        for (const { statuses, errors } of results) {
          for (const each of Object.values(statuses)) before.answered += each;
          for (const each of Object.values(errors)) before.failed += each;
        }
      }
    }
  } finally {
    clearInterval(ticker);
    signal.removeEventListener('abort', interrupt);
    await Promise.all(children.map((child) => child.endWithin(0)));
  }
  const byUrl = rounds.map(summarise);
  return { total: byUrl.length === 1 ? byUrl[0] : summarise(rounds.flat()), byUrl };
}

function runRound(children: Child<LoadCalls>[], url: string, bench: Bench): Promise<RoundResult[]> {
  const { length } = children;
  const { warmup, duration, requests } = bench;
  return Promise.all(children.map((child, index) => child.call(Infinity, 'run', { ...bench, url, connections: share(bench.connections, length, index) }, {
    warmup,
    duration,
    requests: requests && share(requests, length, index),
    rate: bench.rate && bench.rate / length,
    offset: bench.rate === null ? 0 : (index * 1000) / bench.rate,
  })));
}

async function watch(children: Child<LoadCalls>[], before: Progress): Promise<Progress> {
  const counts = await Promise.all(children.map((child) => child.call(Infinity, 'progress')));
  return counts.reduce((sum, [answered, failed]) => ({ answered: sum.answered + answered, failed: sum.failed + failed }), before);
}

/** Part `index` of `total` cut into `parts` that differ by at most one. */
function share(total: number, parts: number, index: number): number {
  return Math.floor(total / parts) + (index < total % parts ? 1 : 0);
}
