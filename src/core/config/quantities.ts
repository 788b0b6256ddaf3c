// The shapes of times and sizes. A bare number counts in the directive's own unit, as in H2O. A value with a unit means
// the same everywhere.
import { parseDuration, parseSize } from '../system/units.js';
import { type Shape, leadingNumber } from './shapes.js';

/** Node's timers wait for at most 24 days, so longer times are cut to these. */
const MAX_SECONDS = 2_000_000;
const MAX_MILLISECONDS = 2_000_000_000;
const DECIMAL = /^\d+(\.\d+)?/;
const WHOLE = /^\+?\d+/;

interface Quantity {
  expects: string;
  minimum: number;
  /** What a bare number may look like. */
  digits: RegExp;
  /** Gives a value that has a unit in the directive's own unit. */
  withUnit: (text: string) => number | null;
  check: (value: number) => number | undefined;
}

/** Seconds, perhaps with a fraction. */
export const seconds: Shape<number> = quantity({
  expects: 'a number of seconds, or a time such as 500ms or 2m',
  minimum: 0,
  digits: DECIMAL,
  withUnit: timeIn(1e6),
  check: (value) => Math.min(value, MAX_SECONDS),
});

export function wholeSeconds(minimum: number, maximum: number = Infinity): Shape<number> {
  return quantity({
    expects: `a whole number of seconds${describeRange(minimum, maximum)}, or a time such as 10m or 1d`,
    minimum,
    digits: WHOLE,
    withUnit: timeIn(1e6),
    check: (value) => (Number.isSafeInteger(value) && value >= minimum && value <= maximum ? value : undefined),
  });
}

export function milliseconds(minimum: number, maximum: number = Infinity): Shape<number> {
  return quantity({
    expects: `a number of milliseconds${describeRange(minimum, maximum)}, or a time such as 500ms or 30s`,
    minimum,
    digits: /^\+?\d+(\.\d+)?/,
    withUnit: timeIn(1000),
    check: (value) =>
      value >= minimum && value <= maximum ? Math.min(Math.round(value), MAX_MILLISECONDS) : undefined,
  });
}

export function bytes(minimum: number, maximum: number = Infinity): Shape<number> {
  return quantity({
    expects: `a number of bytes${describeRange(minimum, maximum)}, or a size such as 64KB or 10MB`,
    minimum,
    digits: WHOLE,
    withUnit: parseSize,
    check: (value) => (Number.isSafeInteger(value) && value >= minimum && value <= maximum ? value : undefined),
  });
}

/** A value whose unit is unknown, or takes it out of range, is read as H2O reads it: by its leading digits. */
function quantity({ expects, minimum, digits, withUnit, check }: Quantity): Shape<number> {
  const schema = {
    anyOf: [
      { type: 'number', minimum },
      { type: 'string', pattern: '^\\d+(\\.\\d+)?( ?[A-Za-z]+( ?\\d+(\\.\\d+)? ?[A-Za-z]+)*)?$' },
    ],
  };
  const bare = leadingNumber(expects, schema, digits, check);
  return {
    ...bare,
    read(node, reader): number | undefined {
      const value = node.kind === 'scalar' && !node.format ? withUnit(node.value.trim()) : null;
      return (value === null ? undefined : check(value)) ?? bare.read(node, reader);
    },
  };
}

function timeIn(microseconds: number): (text: string) => number | null {
  return (text) => {
    const time = parseDuration(text);
    return time === null ? null : time / microseconds;
  };
}

function describeRange(minimum: number, maximum: number): string {
  return maximum < Infinity ? ` from ${minimum} to ${maximum}` : minimum > 0 ? ` from ${minimum} up` : '';
}
