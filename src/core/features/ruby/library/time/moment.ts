// A Time. Ruby keeps the exact value of any Float that is added to one, so time is counted here in ticks so small that
// every Float is a whole number of them.
import { COMPARABLE, OBJECT, RObject, newClass } from '../../objects/classes.js';
import { TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { RFloat, type Value, isInteger } from '../../objects/values.js';
import { className } from '../convert.js';
import { bitLength, floorDivide, magnitude, splitFloat, truncate, weighed } from '../numbers/exact.js';

export const TIME = newClass('Time', OBJECT, COMPARABLE);

const NANOSECOND_BITS = 1074n;
export const BILLION = 1_000_000_000n;
export const SECOND = BILLION << NANOSECOND_BITS;
const DAY = 86_400;
/** The calendar repeats every 400 years. */
const ERA = 146_097n * BigInt(DAY);

/** `local` is the zone of a server that keeps UTC. In any other, a Time has the fixed offset of its moment. */
export type Zone = 'utc' | 'local' | number;

/** A moment as a wall clock shows it. `date` has all but the year, in its UTC fields. */
export interface Civil {
  year: bigint;
  date: Date;
  /** From 1. */
  dayOfYear: number;
}

export class RTime extends RObject {
  constructor(
    readonly ticks: bigint,
    public zone: Zone,
  ) {
    super(TIME);
  }

  get offset(): number {
    return typeof this.zone === 'number' ? this.zone : 0;
  }

  get seconds(): bigint {
    return floorDivide(weighed(this.ticks >> NANOSECOND_BITS), BILLION);
  }

  /** The ticks since the last whole second. */
  get fraction(): bigint {
    return this.ticks - this.seconds * SECOND;
  }

  get civil(): Civil {
    const wall = this.seconds + BigInt(this.offset);
    const eras = floorDivide(wall, ERA);
    const date = new Date(Number(wall - eras * ERA) * 1000);
    const dayOfYear = Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0)) / 1000 / DAY) + 1;
    return { year: BigInt(date.getUTCFullYear()) + 400n * eras, date, dayOfYear };
  }

  identity(): string {
    return this.ticks.toString(16);
  }
}

export function ticksOf(nanoseconds: bigint): bigint {
  return nanoseconds << NANOSECOND_BITS;
}

/** The ticks in a number of seconds. */
export function toTicks(value: Value): bigint {
  if (isInteger(value)) return weighed(value) * SECOND;
  if (!(value instanceof RFloat)) raise(TYPE_ERROR, `can't convert ${className(value)} into an exact number`);
  // This raises for NaN and Infinity.
  truncate(value.value);
  const { whole, power } = splitFloat(value.value);
  return (whole * SECOND) << BigInt(power);
}

/** A number of ticks in seconds. Like Ruby, it rounds a whole number of nanoseconds to a Float before dividing. */
export function toSeconds(ticks: bigint): RFloat {
  const nanoseconds = ticks >> NANOSECOND_BITS;
  if (ticksOf(nanoseconds) === ticks) {
    const isExact = nanoseconds % BILLION === 0n && BigInt.asIntN(63, nanoseconds) === nanoseconds;
    return new RFloat(isExact ? Number(nanoseconds / BILLION) : Number(nanoseconds) / 1e9);
  }
  const size = magnitude(ticks);
  const shift = 66 + bitLength(SECOND) - bitLength(size);
  const [top, bottom] = shift > 0 ? [size << BigInt(shift), SECOND] : [size, SECOND << BigInt(-shift)];
  // The last bit stands for any remainder, so that what is just past a tie is not taken for one.
  const scaled = Number((top / bottom) | (top % bottom === 0n ? 0n : 1n)) * 2 ** -66 * 2 ** (66 - shift);
  return new RFloat(ticks < 0n ? -scaled : scaled);
}

/** The seconds since 1970 at which a day begins in UTC. A day past the end of its month runs on into the next. */
export function startOfDay(year: bigint, month: number, day: number): bigint {
  const eras = floorDivide(year - 2000n, 400n);
  return BigInt(Date.UTC(Number(year - 400n * eras), month - 1, day) / 1000) + eras * ERA;
}

function offsetAt(seconds: bigint): number {
  return -60 * Math.round(new Date(Number(seconds) * 1000).getTimezoneOffset() || 0) + 0;
}

const keepsUtc = [0, 90, 180, 270].every((days) => offsetAt(BigInt(Math.floor(Date.now() / 1000) + days * DAY)) === 0);

export function localTime(ticks: bigint): RTime {
  const time = new RTime(ticks, 'local');
  if (!keepsUtc) time.zone = offsetAt(time.seconds);
  return time;
}

/** The local time at which the wall clock shows what `wall` shows in UTC. */
export function fromWallClock(wall: RTime): RTime {
  const offset = keepsUtc ? 0 : offsetAt(wall.seconds - BigInt(offsetAt(wall.seconds)));
  return localTime(wall.ticks - BigInt(offset) * SECOND);
}
