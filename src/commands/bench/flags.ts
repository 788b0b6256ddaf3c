import { readFileSync, statSync } from 'node:fs';
import { parseUrl } from '../../core/client/origin.js';
import { isConnectionField } from '../../core/http/field-names.js';
import { isToken, trimSpaces } from '../../core/http/fields.js';
import { whyNoUdp } from '../../core/net/udp/calls.js';
import { messageOf } from '../../core/system/errors.js';
import { toOctets } from '../../core/system/octets.js';
import { parseDuration } from '../../core/system/units.js';
import { whyNoQuic } from '../../core/tls/openssl/quic/support.js';
import type { Bench } from '../../core/tools/bench/run-bench.js';
import { EXIT_FAILURE, EXIT_USAGE, Exit } from '../exit.js';
import { parseTime, refuse } from '../flag-values.js';

export interface BenchFlags {
  connections: string;
  duration?: string;
  requests?: string;
  h2?: boolean;
  h3?: boolean;
  streams?: string;
  rate?: string;
  workers: string;
  warmup?: string;
  method?: string;
  header?: string[];
  body?: string;
  insecure?: boolean;
  timeout: string;
  json?: boolean;
  maxErrors?: string;
  maxP99?: string;
  minRate?: string;
}

export interface Thresholds {
  maxErrors: number;
  /** In milliseconds. */
  maxP99: number;
  minRate: number;
}

const MAX_BODY = 64 * 1024 * 1024;
const MAX_IN_FLIGHT = 1_000_000;

export function readBench(urls: string[], flags: BenchFlags): Bench {
  const multiplexed = flags.h2 === true || flags.h3 === true;
  if (flags.h3) checkHttp3(urls);
  if (flags.streams !== undefined && !multiplexed)
    throw new Exit(EXIT_USAGE, '-m sets the streams of a connection, so it needs --h2 or --h3');
  const body = flags.body === undefined ? null : readBody(flags.body);
  const method = flags.method ?? (body === null ? 'GET' : 'POST');
  if (!isToken(method) || method === 'CONNECT') refuse('-X', 'a method such as POST', method);
  const connections = count('-c', flags.connections, 1, 100_000);
  return {
    urls: urls.map((url) =>
      parseUrl(toOctets(url)) === null ? refuse('bench', 'URLs such as http://127.0.0.1:8080/', url) : toOctets(url),
    ),
    method,
    headers: (flags.header ?? []).map((line) => readHeader(line, multiplexed)),
    body: body?.toString('base64') ?? null,
    http2: flags.h2 === true,
    http3: flags.h3 === true,
    connections,
    streams: count('-m', flags.streams ?? '1', 1, Math.floor(MAX_IN_FLIGHT / connections)),
    insecure: flags.insecure === true,
    timeout: positiveTime('--timeout', flags.timeout),
    duration: flags.requests === undefined ? positiveTime('-d', flags.duration ?? '10') : null,
    requests: flags.requests === undefined ? null : count('-n', flags.requests, 1, 1e12),
    rate:
      flags.rate === undefined
        ? null
        : number('--rate', flags.rate) || refuse('--rate', 'a number above 0', flags.rate),
    workers: count('--workers', flags.workers, 1, 256),
    warmup: parseTime('--warmup', flags.warmup ?? '0'),
  };
}

export function readThresholds({ maxErrors, maxP99, minRate }: BenchFlags): Thresholds {
  return {
    maxErrors: maxErrors === undefined ? Infinity : count('--max-errors', maxErrors, 0, 1e12),
    maxP99:
      maxP99 === undefined
        ? Infinity
        : (parseDuration(maxP99) ?? refuse('--max-p99', 'a time with its unit, such as 50ms', maxP99)) / 1000,
    minRate: minRate === undefined ? 0 : number('--min-rate', minRate),
  };
}

function checkHttp3(urls: string[]): void {
  for (const url of urls) {
    const origin = parseUrl(toOctets(url))?.origin;
    if (origin?.scheme !== 'https' || origin.socketPath !== null)
      refuse('--h3', 'URLs such as https://127.0.0.1:8443/', url);
  }
  const problem = whyNoUdp() ?? whyNoQuic();
  if (problem !== null) throw new Exit(EXIT_FAILURE, `--h3 cannot work here: ${problem}`);
}

function readHeader(line: string, multiplexed: boolean): [string, string] {
  const [, name = '', value = ''] = /^([^:]*):([^\x00-\x08\x0a-\x1f\x7f]*)$/.exec(toOctets(line)) ?? [];
  if (!isToken(name)) refuse('-H', 'a header on one line, such as "Name: value"', line);
  const lower = name.toLowerCase();
  const closes = !multiplexed && lower === 'connection' && /^\s*(close|keep-alive)\s*$/i.test(value);
  if (!closes && (isConnectionField(lower) || lower === 'content-length' || lower === 'expect')) {
    throw new Exit(
      EXIT_USAGE,
      `-H cannot set ${name}, which belongs to the ` +
        `connection${lower === 'connection' && !multiplexed ? '; only "Connection: close" can be asked for' : ''}`,
    );
  }
  return [name, trimSpaces(value)];
}

/** As in curl, `@FILE` is a file's content. */
function readBody(value: string): Buffer {
  if (!value.startsWith('@')) return Buffer.from(value);
  try {
    if (statSync(value.slice(1)).size > MAX_BODY) throw new Error('it is larger than 64 MiB');
    return readFileSync(value.slice(1));
  } catch (error) {
    throw new Exit(EXIT_FAILURE, `cannot read the body from ${value.slice(1)}: ${messageOf(error)}`);
  }
}

function count(flag: string, value: string, least: number, most: number): number {
  return /^\d+$/.test(value) && Number(value) >= least && Number(value) <= most
    ? Number(value)
    : refuse(flag, `a whole number from ${least} to ${most}`, value);
}

function number(flag: string, value: string): number {
  return /^\d{1,12}(\.\d+)?$/.test(value) ? Number(value) : refuse(flag, 'a number of requests a second', value);
}

function positiveTime(flag: string, value: string): number {
  return parseTime(flag, value) || refuse(flag, 'a time above 0', value);
}
