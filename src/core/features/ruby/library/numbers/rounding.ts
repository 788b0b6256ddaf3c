// `round`, `floor`, `ceil` and `truncate`, to a number of decimal places.
import { type CallShape, type Method, method } from '../../objects/methods.js';
import { RFloat } from '../../objects/values.js';
import type { Numeric } from './arithmetic.js';
import { type Integer, bitLength, checked, floorDivide, magnitude, splitFloat, truncate, weighed } from './exact.js';

type Direction = 'round' | 'floor' | 'ceil' | 'truncate';

/** Beyond these, Ruby takes short cuts that depend on how it holds the number. */
const [FEWEST_PLACES, MOST_PLACES] = [-8, 14];

function hasPlainPlaces({ args }: CallShape): boolean {
  const isPlain = (places: unknown): boolean =>
    typeof places === 'number' && places >= FEWEST_PLACES && places <= MOST_PLACES;
  return args !== null && args.every(isPlain);
}

export function rounding(direction: Direction): Method<Numeric> {
  return method(
    [0, 1],
    (self, [given = 0]) => {
      const places = given as number;
      if (!(self instanceof RFloat)) return roundInteger(self, places, direction);
      const { value } = self;
      const way = direction === 'truncate' ? (value < 0 ? 'ceil' : 'floor') : direction;
      if (places > 0) return new RFloat(roundFloat(value, places, way));
      const whole = way !== 'round' ? Math[way](value) : places === 0 ? halfAway(value) : value;
      return roundInteger(truncate(whole), places, way);
    },
    { admits: hasPlainPlaces },
  );
}

function halfAway(value: number): number {
  return value < 0 ? -Math.round(-value) : Math.round(value);
}

function roundInteger(value: Integer, places: number, direction: Direction): Integer {
  if (places >= 0) return value;
  const [whole, unit] = [weighed(value), 10n ** BigInt(-places)];
  if (direction === 'floor') return checked(floorDivide(whole, unit) * unit);
  if (direction === 'ceil') return checked(-floorDivide(-whole, unit) * unit);
  const half = direction === 'truncate' ? 0n : whole < 0n ? -unit / 2n : unit / 2n;
  return checked(((whole + half) / unit) * unit);
}

function roundFloat(value: number, places: number, direction: Exclude<Direction, 'truncate'>): number {
  if (!Number.isFinite(value) || value === 0) return value;
  const { whole, power } = splitFloat(value);
  const bits = bitLength(magnitude(whole)) + power;
  // A Float has no digits past its seventeenth, so there may be nothing to round, or nothing left afterwards.
  if (places >= 17 - Math.trunc(bits > 0 ? bits / 4 : bits / 3 - 1)) return value;
  const isTiny = bits <= 0 && places < -Math.trunc(bits / 4);
  if (isTiny && (direction === 'round' || value > 0 === (direction === 'floor'))) return 0;
  // Scaling may round the wrong way, so the next candidate is checked against the value itself.
  const scale = Number(`1e${places}`);
  if (direction === 'round') {
    const [near, away] = [halfAway(value * scale), Math.sign(value)];
    return (Math.abs((near + away / 2) / scale) <= Math.abs(value) ? near + away : near) / scale;
  }
  if (direction === 'ceil') return Math.ceil(value * scale) / scale;
  const near = Math.floor(value * scale);
  return ((near + 1) / scale > value ? near : near + 1) / scale;
}
