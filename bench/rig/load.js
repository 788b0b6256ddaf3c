// Load from the second core. Each generator gives `(origin, seconds)` to `{requests, seconds}`, and throws on any
// failed request.
import { execa } from 'execa';
import { CLI } from '../../test/support/h2o.js';
import { LOAD_CORE } from './servers.js';

const BROWSER = [
  'user-agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  'accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8',
  'accept-encoding: gzip, deflate, br, zstd',
  'accept-language: en-US,en;q=0.9',
  'referer: https://www.example.com/articles/2026/a-page',
  'cookie: session=7d1f0c9a44b2e6d85f3a; theme=dark',
  'sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"',
  'sec-ch-ua-mobile: ?0',
  'sec-ch-ua-platform: "Linux"',
  'sec-fetch-dest: image',
  'sec-fetch-mode: no-cors',
  'sec-fetch-site: same-origin',
  'priority: u=1, i',
];
/** A browser's headers, for wrk or h2load. */
export const BROWSER_FLAGS = BROWSER.flatMap((line) => ['-H', line]);

export function wrk(path, args = ['-c64']) {
  return async (origin, seconds) => {
    const { stdout } = await execa('taskset', [
      '-c',
      LOAD_CORE,
      'wrk',
      '-t1',
      `-d${seconds}s`,
      '--timeout',
      '10s',
      ...args,
      origin + path,
    ]);
    if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`requests failed:\n${stdout}`);
    const requests = Number(/(\d+) requests in/.exec(stdout)[1]);
    return { requests, seconds: requests / Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]), output: stdout };
  };
}

export function h2load(path, args = ['-c32', '-m32']) {
  return async (origin, seconds) => {
    const { stdout } = await execa('taskset', [
      '-c',
      LOAD_CORE,
      'h2load',
      `-D${seconds}`,
      ...args,
      ...(path === null ? ['-B', origin] : [origin + path]),
    ]);
    const [, requests, failed] = /(\d+) succeeded, (\d+) failed/.exec(stdout).map(Number);
    if (failed > 0 || requests === 0) throw new Error(`requests failed:\n${stdout}`);
    return { requests, seconds, output: stdout };
  };
}

/** No packaged generator speaks HTTP/3. It has no warm-up, since the server's time for that would be counted. */
export function http3Load(path, args) {
  return (origin, seconds) => ownBench(origin + path, seconds, ['--h3', '-k', ...args], 0);
}

/** Gives the JSON of `h2o bench`, after `warmUp` seconds. */
export async function ownBench(url, seconds, flags, warmUp = 2) {
  const args = [
    'bench',
    url,
    '--json',
    '--max-errors',
    '0',
    '--warmup',
    String(warmUp),
    '-d',
    String(seconds),
    ...flags,
  ];
  return JSON.parse((await execa('taskset', ['-c', LOAD_CORE, process.execPath, CLI, ...args])).stdout);
}
