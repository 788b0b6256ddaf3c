// `sprintf`: reads the format, and finds each conversion's argument by its order, its number or its name.
import { charge } from '../../objects/budget.js';
import { ARGUMENT_ERROR, KEY_ERROR, raise } from '../../objects/exceptions.js';
import { RHash } from '../../objects/hash.js';
import { inspect, textOf } from '../../objects/send.js';
import { RString, type Value } from '../../objects/values.js';
import { lookUp } from '../collections/hash.js';
import { MAX_LONG, toLong } from '../convert.js';
import { byteOf } from '../numbers/integer.js';
import { bounded, scanned } from '../strings/octets.js';
import { type Layout, formatFloat, formatInteger, padded } from './numbers.js';

export function format(template: string, args: Value[]): string {
  return new Formatter(scanned(template), args).run();
}

function fail(message: string): never {
  raise(ARGUMENT_ERROR, message);
}

class Formatter {
  private at = 0;
  /** How many arguments have been taken in order, or the other way in which they are being chosen. */
  private taken: number | 'numbered' | 'named' = 0;

  constructor(
    private readonly template: string,
    private readonly args: Value[],
  ) {}

  run(): string {
    let result = '';
    for (let start; (start = this.template.indexOf('%', this.at)) >= 0;) {
      charge(4);
      result += this.template.slice(this.at, start);
      this.at = start + 1;
      if (this.at === this.template.length) fail('incomplete format specifier; use %% (double %) instead');
      result = bounded(result + this.conversion());
    }
    return result + this.template.slice(this.at);
  }

  private conversion(): string {
    const layout: Layout = { flags: '', width: null, precision: null };
    let value: Value | undefined;
    let name: string | undefined;
    let hasPrecision = false;
    const checkOrder = (what: 'flag' | 'width'): void => {
      if (layout.width !== null && (what === 'width' || !hasPrecision))
        fail(what === 'flag' ? 'flag after width' : 'width given twice');
      if (hasPrecision) fail(`${what} after precision`);
    };
    for (;;) {
      const letter = this.template[this.at++] ?? '\0';
      if (' #+-0'.includes(letter)) {
        checkOrder('flag');
        if (!layout.flags.includes(letter)) layout.flags += letter;
      } else if (letter >= '1' && letter <= '9') {
        this.at--;
        const number = this.number('width');
        if (this.template[this.at] === '$') {
          if (value !== undefined) fail(`value given twice - ${number}$`);
          value = this.numbered(number);
        } else {
          checkOrder('width');
          layout.width = number;
        }
      } else if (letter === '*') {
        checkOrder('width');
        const width = this.star();
        if (width < 0) layout.flags += '-';
        layout.width = Math.abs(width);
      } else if (letter === '.') {
        if (hasPrecision) fail('precision given twice');
        hasPrecision = true;
        const isStar = this.template[this.at] === '*';
        this.at += Number(isStar);
        const precision = isStar ? this.star() : this.number('precision');
        layout.precision = precision < 0 ? null : precision;
      } else if (letter === '<' || letter === '{') {
        const end = this.template.indexOf(letter === '<' ? '>' : '}', this.at);
        if (end < 0) fail('malformed name - unmatched parenthesis');
        const written = this.template.slice(this.at - 1, (this.at = end + 1));
        if (name !== undefined) fail(`named${written} after <${name}>`);
        value = this.named(written, (name = written.slice(1, -1)));
        if (letter === '{') return convert('s', layout, () => value as Value);
      } else if (letter === '%') {
        return layout.flags !== '' || layout.width !== null || hasPrecision
          ? fail('invalid format character - %')
          : '%';
      } else return convert(letter, layout, () => (value === undefined ? this.next() : value));
    }
  }

  private number(what: string): number {
    let number = 0;
    for (let digit; (digit = this.template.charCodeAt(this.at) - 0x30) >= 0 && digit <= 9; this.at++)
      if ((number = 10 * number + digit) > MAX_LONG) fail(`${what} too big`);
    return this.at >= this.template.length ? fail('malformed format string - %*[0-9]') : number;
  }

  /** Reads a width or a precision from the arguments. */
  private star(): number {
    const start = this.at;
    const number = this.number('val');
    if (this.template[this.at] === '$') return toLong(this.numbered(number));
    this.at = start;
    return toLong(this.next());
  }

  private next(): Value {
    if (typeof this.taken === 'string') fail(`unnumbered(1) mixed with ${this.taken}`);
    return this.taken < this.args.length ? this.args[this.taken++] : fail('too few arguments');
  }

  private numbered(number: number): Value {
    this.at++;
    if (this.taken === 'named') fail(`numbered(${number}) after named`);
    if (this.taken !== 0 && this.taken !== 'numbered') fail(`numbered(${number}) after unnumbered(${this.taken})`);
    if (number < 1) fail(`invalid index - ${number}$`);
    this.taken = 'numbered';
    return number <= this.args.length ? this.args[number - 1] : fail('too few arguments');
  }

  private named(written: string, name: string): Value {
    if (this.taken === 'numbered') fail(`named${written} after numbered`);
    if (this.taken !== 0 && this.taken !== 'named') fail(`named${written} after unnumbered(${this.taken})`);
    this.taken = 'named';
    const [hash] = this.args;
    if (this.args.length !== 1 || !(hash instanceof RHash)) fail('one hash required');
    const value = lookUp(hash, name);
    return value === null && hash.get(name) === undefined ? raise(KEY_ERROR, `key${written} not found`) : value;
  }
}

function convert(letter: string, layout: Layout, take: () => Value): string {
  if ('diuoxXbB'.includes(letter)) return formatInteger(take(), letter, layout);
  if ('feEgGaA'.includes(letter)) return formatFloat(take(), letter, layout);
  if (letter === 's' || letter === 'p')
    return padded((letter === 's' ? textOf : inspect)(take()).slice(0, layout.precision ?? undefined), layout);
  if (letter !== 'c') fail(`malformed format string${letter >= ' ' && letter <= '~' ? ` - %${letter}` : ''}`);
  const value = take();
  if (value instanceof RString) return padded(value.text.slice(0, 1), layout);
  return padded(toLong(value) < 0 ? fail('invalid character') : byteOf(toLong(value)), layout);
}
