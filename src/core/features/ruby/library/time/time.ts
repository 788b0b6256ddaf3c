// The methods of Time.
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { type CallShape, type Method, type Traits, method, methodsOf } from '../../objects/methods.js';
import { checkFrozen } from '../../objects/send.js';
import { RArray, RString, type Value } from '../../objects/values.js';
import { compareInversely } from '../compare.js';
import { atMost, toInteger, toLong, toText } from '../convert.js';
import { checked, floorDivide, greatestCommonDivisor, weighed } from '../numbers/exact.js';
import { strictInteger } from '../numbers/strict.js';
import type { LibraryPart } from '../part.js';
import {
  BILLION,
  type Civil,
  RTime,
  SECOND,
  TIME,
  type Zone,
  fromWallClock,
  localTime,
  startOfDay,
  ticksOf,
  toSeconds,
  toTicks,
} from './moment.js';
import { DAYS, MONTHS, fractionDigits, strftime } from './strftime.js';

const OFFSET = /^([+-])([01]\d|2[0-3]):([0-5]\d)$/;

const now = (): RTime => localTime(ticksOf(BigInt(Date.now()) * 1_000_000n));

/** Ruby first checks that each field fits in so many bits, and only then looks at their ranges. */
function field(given: Value, absent: number, bits: number): number {
  const value = given === null ? absent : toLong(given instanceof RString ? strictInteger(given, 10) : given);
  return value < 0 || value >= 2 ** bits ? raise(ARGUMENT_ERROR, 'argument out of range') : value;
}

function checkRange(name: string, value: number, least: number, most: number): void {
  if (value < least || value > most) raise(ARGUMENT_ERROR, `${name} out of range`);
}

function fromParts([year, month = null, day = null, hour = null, minute = null, second = null]: Value[]): RTime {
  const whole = weighed(year instanceof RString ? strictInteger(year, 10) : toInteger(year));
  const isNamed = (name: string): boolean =>
    month instanceof RString && month.text.toLowerCase() === name.slice(0, 3).toLowerCase();
  const months = MONTHS.findIndex(isNamed) + 1 || field(month, 1, 4);
  const [days, hours, minutes] = [field(day, 1, 5), field(hour, 0, 5), field(minute, 0, 6)];
  const ticks = second === null ? 0n : toTicks(second instanceof RString ? strictInteger(second, 10) : second);
  const seconds = field(checked(floorDivide(ticks, SECOND)), 0, 6);
  checkRange('mon', months, 1, 12);
  checkRange('mday', days, 1, 31);
  checkRange('hour', hours, 0, 24);
  checkRange('min', minutes, 0, hours === 24 ? 0 : 59);
  checkRange('sec', seconds, 0, hours === 24 ? 0 : 60);
  return new RTime((startOfDay(whole, months, days) + BigInt(3600 * hours + 60 * minutes)) * SECOND + ticks, 'utc');
}

/** An offset must be written out, in seconds or as "+09:00". */
function hasPlainOffset({ args }: CallShape): boolean {
  const isPlain = (offset: Value | undefined): boolean =>
    typeof offset === 'number'
      ? Math.abs(offset) < 86_400
      : offset instanceof RString && OFFSET.test(offset.text) && offset.text !== '-00:00';
  return args !== null && args.every(isPlain);
}

function zoneFor(time: RTime, offset: Value | undefined): Zone {
  if (!(offset instanceof RString)) return (offset as number | undefined) ?? localTime(time.ticks).zone;
  const [, sign, hours, minutes] = OFFSET.exec(offset.text) as RegExpExecArray;
  return Number(`${sign}1`) * (3600 * Number(hours) + 60 * Number(minutes)) + 0;
}

function moveTo(time: RTime, zone: Zone): RTime {
  if (zone !== time.zone) checkFrozen(time);
  time.zone = zone;
  return time;
}

function civil(read: (civil: Civil) => Value): Method<RTime> {
  return method(0, (self) => read(self.civil));
}

/** `share` is how much of a unit is added before rounding down. */
function rounding(share: (unit: bigint) => bigint): Method<RTime> {
  const isPlain = (places: unknown): boolean => typeof places === 'number' && places <= 9;
  return method(
    [0, 1],
    (self, [places = 0]) => {
      if ((places as number) < 0) raise(ARGUMENT_ERROR, 'negative ndigits given');
      const unit = SECOND / 10n ** BigInt(places as number);
      return new RTime(floorDivide(self.ticks + share(unit), unit) * unit, self.zone);
    },
    { admits: ({ args }) => args !== null && args.every(isPlain) },
  );
}

function inspected(time: RTime): string {
  const { fraction, offset } = time;
  const common = greatestCommonDivisor(fraction, SECOND);
  let exact = ` ${fraction / common}/${SECOND / common}`;
  if (BILLION % (SECOND / common) === 0n) exact = `.${fractionDigits(time, 9)}`.replace(/\.?0*$/, '');
  const zone = time.zone === 'utc' ? 'UTC' : strftime(time, offset % 60 === 0 ? '%z' : '%::z').replaceAll(':', '');
  return `${strftime(time, '%F %T')}${exact} ${zone}`;
}

const BY_PARTS: Traits = { keywords: [], admits: atMost(6) };

export default {
  methods: [
    methodsOf<Value>(TIME.rubyClass, {
      'now': method(0, now, { keywords: [] }),
      'new': method(0, now, { keywords: [], admits: atMost(0) }),
      'at': method(
        [1, 3],
        (_self, [at]) => (at instanceof RTime ? new RTime(at.ticks, at.zone) : localTime(toTicks(at))),
        {
          keywords: [],
          admits: atMost(1),
        },
      ),
      'utc gm': method([1, 8], (_self, parts) => fromParts(parts), BY_PARTS),
      'local mktime': method([1, 8], (_self, parts) => fromWallClock(fromParts(parts)), BY_PARTS),
    }),
    methodsOf<RTime>(TIME, {
      '+': method(1, (self, [other]) =>
        other instanceof RTime ? raise(TYPE_ERROR, 'time + time?') : new RTime(self.ticks + toTicks(other), self.zone),
      ),
      '-': method(1, (self, [other]) =>
        other instanceof RTime
          ? toSeconds(self.ticks - other.ticks)
          : new RTime(self.ticks - toTicks(other), self.zone),
      ),
      '<=>': method(1, (self, [other]) =>
        other instanceof RTime ? Math.sign(Number(self.ticks - other.ticks)) : compareInversely(self, other),
      ),
      'eql?': method(1, (self, [other]) => other instanceof RTime && self.ticks === other.ticks),
      'to_i tv_sec': method(0, (self) => checked(self.seconds)),
      'to_f': method(0, (self) => toSeconds(self.ticks)),
      'usec tv_usec': method(0, (self) => Number(fractionDigits(self, 6))),
      'nsec tv_nsec': method(0, (self) => Number(fractionDigits(self, 9))),
      'year': civil(({ year }) => checked(year)),
      'month mon': civil(({ date }) => date.getUTCMonth() + 1),
      'day mday': civil(({ date }) => date.getUTCDate()),
      'hour': civil(({ date }) => date.getUTCHours()),
      'min': civil(({ date }) => date.getUTCMinutes()),
      'sec': civil(({ date }) => date.getUTCSeconds()),
      'wday': civil(({ date }) => date.getUTCDay()),
      'yday': civil(({ dayOfYear }) => dayOfYear),
      ...Object.fromEntries(
        DAYS.map((name, day) => [`${name.toLowerCase()}?`, civil(({ date }) => date.getUTCDay() === day)]),
      ),
      'to_a': method(0, (self) => {
        const numbers = strftime(self, '%S %M %H %d %m %Y %w %j').split(' ');
        return new RArray([...numbers.map((each) => checked(BigInt(each))), false, zoneName(self)]);
      }),
      'zone': method(0, zoneName),
      'utc_offset gmt_offset gmtoff': method(0, (self) => self.offset),
      'utc? gmt?': method(0, (self) => self.zone === 'utc'),
      'utc gmtime': method(0, (self) => moveTo(self, 'utc')),
      'getutc getgm': method(0, (self) => new RTime(self.ticks, 'utc')),
      'localtime': method([0, 1], (self, [offset]) => moveTo(self, zoneFor(self, offset)), { admits: hasPlainOffset }),
      'getlocal': method([0, 1], (self, [offset]) => new RTime(self.ticks, zoneFor(self, offset)), {
        admits: hasPlainOffset,
      }),
      'dup': method(0, (self) => new RTime(self.ticks, self.zone)),
      'round': rounding((unit) => unit / 2n),
      'floor': rounding(() => 0n),
      'ceil': rounding((unit) => unit - 1n),
      'strftime': method(1, (self, [template]) => new RString(strftime(self, toText(template)))),
      'to_s': method(0, (self) => new RString(strftime(self, self.zone === 'utc' ? '%F %T UTC' : '%F %T %z'))),
      'inspect': method(0, (self) => new RString(inspected(self))),
      'ctime asctime': method(0, (self) => new RString(strftime(self, '%c'))),
      'httpdate': method(0, (self) => new RString(strftime(new RTime(self.ticks, 'utc'), '%a, %d %b %Y %T GMT'))),
      'iso8601 xmlschema': method([0, 1], (self, [given = 0]) => {
        const places = toLong(given);
        return new RString(
          strftime(self, `%FT%T${places > 0 ? `.%${places}N` : ''}${self.zone === 'utc' ? 'Z' : '%:z'}`),
        );
      }),
    }),
  ],
  constants: { Time: TIME },
} satisfies LibraryPart;

function zoneName({ zone }: RTime): Value {
  return typeof zone === 'number' ? null : new RString('UTC');
}
