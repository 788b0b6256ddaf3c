// log-tail's filters, from their flags.
import { isToken } from '../../core/http/fields.js';
import { AddressSet } from '../../core/net/cidr.js';
import { messageOf } from '../../core/system/errors.js';
import { parseDuration } from '../../core/system/units.js';
import type { LogRecord } from '../../core/tools/log-reader/record.js';
import { EXIT_USAGE, Exit } from '../exit.js';
import { refuse } from '../flag-values.js';

export interface FilterFlags {
  status?: string[];
  method?: string[];
  path?: string[];
  addr?: string[];
  since?: string;
  slowerThan?: string;
}

export interface Filter {
  flag: string;
  field: 'status' | 'method' | 'path' | 'addr' | 'time' | 'duration';
  /** What a format needs in order to have that field. */
  specifier: string;
  /** Called only for a record that has the field. */
  test(record: LogRecord): boolean;
}

export function makeFilters({ status, method, path, addr, since, slowerThan }: FilterFlags): Filter[] {
  const filters: Filter[] = [];
  const add = <K extends Filter['field']>(
    flag: string,
    field: K,
    specifier: string,
    test: (value: NonNullable<LogRecord[K]>) => boolean,
  ): void =>
    void filters.push({ flag, field, specifier, test: (record) => test(record[field] as NonNullable<LogRecord[K]>) });
  if (status !== undefined) add('--status', 'status', '%s', statusTest(members(status)));
  if (method !== undefined) add('--method', 'method', '%m or %r', methodTest(members(method)));
  if (path !== undefined) add('--path', 'path', '%U or %r', pathTest(path));
  if (addr !== undefined) add('--addr', 'addr', '%h', addressTest(members(addr)));
  if (since !== undefined) {
    const start = parseSince(since);
    add('--since', 'time', '%t', (time) => time >= start);
  }
  if (slowerThan !== undefined) {
    const limit = parseDuration(slowerThan) ?? refuse('--slower-than', 'a duration such as 200ms or 1.5s', slowerThan);
    add('--slower-than', 'duration', '%{duration}x', (duration) => Math.round(duration * 1e6) > limit);
  }
  return filters;
}

function members(lists: string[]): string[] {
  return lists.flatMap((list) => list.split(',')).map((member) => member.trim());
}

function statusTest(patterns: string[]): (status: number) => boolean {
  const wanted = new Uint8Array(1000);
  for (const pattern of patterns) {
    if (!/^\d(\d\d|\dx|xx)$|^0$/i.test(pattern)) refuse('--status', 'statuses and classes such as 5xx,404', pattern);
    wanted.fill(1, Number(pattern.replace(/x/gi, '0')), Number(pattern.replace(/x/gi, '9')) + 1);
  }
  return (status) => wanted[status] === 1;
}

function methodTest(names: string[]): (method: string) => boolean {
  const wanted = names.map((name) =>
    isToken(name) ? name.toUpperCase() : refuse('--method', 'methods such as GET,POST', name),
  );
  return (method) => wanted.includes(method.toUpperCase());
}

function pathTest(sources: string[]): (path: string) => boolean {
  try {
    const patterns = sources.map((source) => new RegExp(source));
    return (path) => patterns.some((pattern) => pattern.test(path));
  } catch (error) {
    throw new Exit(EXIT_USAGE, `--path takes a regular expression: ${messageOf(error)}`);
  }
}

function addressTest(blocks: string[]): (address: string) => boolean {
  try {
    const set = new AddressSet(blocks);
    return (address) => set.has(address);
  } catch (error) {
    throw new Exit(EXIT_USAGE, `--addr: ${messageOf(error)}`);
  }
}

/** Milliseconds since the epoch. A date or time without an offset is local. */
function parseSince(text: string): number {
  const ago = parseDuration(text);
  if (ago !== null) return Date.now() - ago / 1000;
  const [, day, time = '00:00'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?))?$/.exec(text) ?? [];
  const start = Date.parse(`${day}T${time}`);
  const real = !Number.isNaN(start) && new Date(`${day}T00:00Z`).toISOString().startsWith(day);
  return real ? start : refuse('--since', 'a duration such as 10m, 2h or 1d, or a time such as 2026-01-31T14:00', text);
}
