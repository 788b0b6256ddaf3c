import { parseDuration } from '../core/system/units.js';
import { EXIT_USAGE, Exit } from './exit.js';

/** The longest time, in milliseconds. Node's timers cannot wait much longer. */
const MAX_TIME = 23 * 86_400_000;

/** Reads a time as milliseconds. A number with no unit means seconds. */
export function parseTime(flag: string, value: string): number {
  const time = (parseDuration(/^[\d.]+$/.test(value) ? `${value}s` : value) ?? NaN) / 1000;
  return time <= MAX_TIME ? time : refuse(flag, 'seconds, or a time such as 500ms, 30s or 2m, up to 23 days', value);
}

export function refuse(flag: string, takes: string, got: string): never {
  throw new Exit(EXIT_USAGE, `${flag} takes ${takes}, but got ${JSON.stringify(got)}`);
}
