// `JSON.parse`. It accepts what the VM's does, comments included, and words its errors in the same way, since handlers
// often pass them on to the client.
import { isUtf8 } from 'node:buffer';
import { fromOctets } from '../../../../system/octets.js';
import { charge } from '../../objects/budget.js';
import { raise } from '../../objects/exceptions.js';
import { RHash } from '../../objects/hash.js';
import { RArray, RFloat, RString, type Value } from '../../objects/values.js';
import { append } from '../collections/items.js';
import { parseInteger } from '../numbers/parse.js';
import { isAscii, quoted } from '../strings/octets.js';
import { ENCODING_ERROR, NESTING_ERROR, PARSER_ERROR } from './errors.js';

const MAX_NESTING = 32;
const LONGEST_QUOTE = 32;
const WORDS: Record<string, [string, Value]> = { n: ['null', null], t: ['true', true], f: ['false', false] };
const ESCAPES: Record<string, string> = {
  '"': '"',
  '\\': '\\',
  '/': '/',
  'b': '\b',
  'f': '\f',
  'n': '\n',
  'r': '\r',
  't': '\t',
};
const BAD_ESCAPE = 'incomplete unicode character escape sequence at %s';
const NUMBER = /-?(\d*)(\.\d*)?([eE][+-]?\d*)?/y;
/** What `inspect` escapes in a string of UTF-8. */
const CHARACTER = /[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf7][\x80-\xbf]{3}|[^ !#-[\]-~]/g;
const LONGEST_NAME_SHOWN = 4096;
const SPECIAL = /["\\\0-\x1f]/g;

export function parseJson(text: string, symbolizesNames: boolean): Value {
  charge(text.length >> 2);
  return new JsonParser(text, symbolizesNames).document();
}

class JsonParser {
  private at = 0;

  constructor(
    private readonly text: string,
    private readonly symbolizesNames: boolean,
  ) {}

  document(): Value {
    const value = this.value(0);
    this.peek();
    return this.at < this.text.length ? this.fail('unexpected token at end of stream %s') : value;
  }

  /** Skips spaces and comments, and gives the byte that follows. */
  private peek(): string | undefined {
    const { text } = this;
    for (; ; this.at++) {
      const next = text[this.at];
      if (next === ' ' || next === '\n' || next === '\r' || next === '\t') continue;
      if (next !== '/') return next;
      const closing =
        text[this.at + 1] === '*' ? '*/' : text[this.at + 1] === '/' ? '\n' : this.fail('unexpected token %s');
      const end = text.indexOf(closing, this.at + 2);
      if (end < 0 && closing === '*/') this.fail("unterminated comment, expected closing '*/'");
      this.at = (end < 0 ? text.length : end + closing.length) - 1;
    }
  }

  private skip(wanted: string): boolean {
    if (this.peek() !== wanted) return false;
    this.at++;
    return true;
  }

  private value(depth: number): Value {
    charge(2);
    const next = this.peek() ?? '\0';
    if (next === '"') return new RString(this.string());
    if (next === '[' || next === '{') {
      this.at++;
      if (this.skip(next === '[' ? ']' : '}')) return next === '[' ? new RArray([]) : new RHash();
      if (depth === MAX_NESTING) raise(NESTING_ERROR, `nesting of ${depth + 1} is too deep`);
      return next === '[' ? this.array(depth + 1) : this.object(depth + 1);
    }
    if (next === '-' ? !this.text.startsWith('-Infinity', this.at) : next >= '0' && next <= '9') return this.number();
    if (next === '\0') this.fail('unexpected end of input');
    if (!'ntfNI-'.includes(next)) this.fail('unexpected character: %s');
    if (!(next in WORDS && this.text.startsWith(WORDS[next][0], this.at))) this.fail('unexpected token %s');
    this.at += WORDS[next][0].length;
    return WORDS[next][1];
  }

  private array(depth: number): Value {
    const items: Value[] = [];
    do append(items, this.value(depth));
    while (this.skip(','));
    return this.skip(']') ? new RArray(items) : this.fail("expected ',' or ']' after array value");
  }

  private object(depth: number): Value {
    const hash = new RHash();
    do {
      const isFirst = hash.size === 0;
      if (this.peek() !== '"') this.fail(`expected object key, got${isFirst ? '' : ':'} %s`);
      const key = this.symbolizesNames ? symbolOf(this.string()) : new RString(this.string());
      if (!this.skip(':')) this.fail(`expected ':' after object key${isFirst ? '' : ', got: %s'}`);
      hash.set(key, this.value(depth));
    } while (this.skip(','));
    return this.skip('}') ? hash : this.fail("expected ',' or '}' after object value, got: %s");
  }

  private number(): Value {
    NUMBER.lastIndex = this.at;
    const [written, whole, fraction, exponent] = NUMBER.exec(this.text) as RegExpExecArray;
    if (whole === '' || /^0./.test(whole) || fraction === '.' || /\D$/.test(exponent ?? ''))
      this.fail('invalid number: %s');
    this.at += written.length;
    return (fraction ?? exponent) === undefined ? parseInteger(written, 10, false) : new RFloat(Number(written));
  }

  /** The end is found first, so an unclosed string is reported before a wrong escape inside it. */
  private string(): string {
    const { text } = this;
    const start = this.at + 1;
    let isPlain = true;
    for (SPECIAL.lastIndex = start; ; isPlain = false) {
      const isFound = SPECIAL.test(text);
      this.at = isFound ? SPECIAL.lastIndex - 1 : Math.max(text.length, this.at);
      if (!isFound) this.fail('unexpected end of input, expected closing "');
      if (text[this.at] === '"') break;
      if (text[this.at] !== '\\') this.fail('invalid ASCII control character in string: %s');
      this.at = ++SPECIAL.lastIndex;
    }
    const end = this.at++;
    return isPlain ? text.slice(start, end) : this.unescape(start, end);
  }

  private unescape(start: number, end: number): string {
    const part = this.text.slice(start, end);
    let result = '';
    let from = 0;
    // Ruby reports a bad surrogate at the first byte that it has not yet copied.
    let uncopied = start;
    for (let at; (at = part.indexOf('\\', from)) >= 0;) {
      charge(1);
      const letter = part[at + 1];
      result += part.slice(from, at);
      if (letter !== 'u') {
        result += ESCAPES[letter] ?? this.fail(complaintAbout(letter), start + at);
        from = at + 2;
        uncopied = start + from - Number(letter === '"' || letter === '/');
        continue;
      }
      if (at + 6 > part.length) this.fail(BAD_ESCAPE, uncopied);
      let code = this.codeUnit(start + at, end);
      from = at + 6;
      if (code >> 10 === 0x36) {
        if (!part.startsWith('\\u', from) || from + 6 > part.length)
          this.fail('incomplete surrogate pair at %s', uncopied);
        const low = this.codeUnit(start + from, end);
        if (low >> 10 !== 0x37) this.fail('invalid surrogate pair at %s', uncopied);
        code = 0x10000 + ((code & 0x3ff) << 10) + (low & 0x3ff);
        from += 6;
      }
      result += utf8Of(code);
      uncopied = start + from;
    }
    return result + part.slice(from);
  }

  private codeUnit(at: number, end: number): number {
    const digits = this.text.slice(at + 2, Math.min(at + 6, end));
    return /^[\da-f]{4}$/i.test(digits) ? parseInt(digits, 16) : this.fail(BAD_ESCAPE, at);
  }

  /** `%s` stands for the word at the place of the fault. */
  private fail(message: string, at: number = this.at): never {
    const { text } = this;
    const word = /^[^\0\t\n\r ]*/.exec(text.slice(at, at + LONGEST_QUOTE))?.[0] ?? '';
    const whole = word.replace(/[\xc0-\xff]?[\x80-\xbf]*$/, '');
    const quote = at >= text.length ? 'EOF' : word === '' ? text.slice(at).split('\0', 1)[0] : `'${whole}'`;
    let [line, lineStart] = [1, -1];
    for (let next; (next = text.indexOf('\n', lineStart + 1)) >= 0 && next <= at; lineStart = next) line++;
    // Ruby counts one line too few in any but the first.
    raise(
      PARSER_ERROR,
      `${message.replace('%s', () => quote)} at line ${Math.max(line - 1, 1)} column ${at - lineStart}`,
    );
  }
}

function symbolOf(name: string): string {
  if (isAscii(name) || isUtf8(Buffer.from(name, 'latin1'))) return name;
  const spell = (bytes: string): string => {
    if (!isUtf8(Buffer.from(bytes, 'latin1'))) return quoted(bytes).slice(1, -1);
    const digits = (fromOctets(bytes).codePointAt(0) as number).toString(16).toUpperCase();
    return digits.length > 4 ? `\\u{${digits}}` : `\\u${digits.padStart(4, '0')}`;
  };
  const shown = name
    .slice(0, LONGEST_NAME_SHOWN)
    .replace(CHARACTER, (bytes) => (/^[\x07-\r\x1b"\\\x7f]/.test(bytes) ? quoted(bytes).slice(1, -1) : spell(bytes)));
  raise(ENCODING_ERROR, `invalid symbol in encoding UTF-8 :"${shown}"`);
}

function complaintAbout(escaped: string): string {
  if (escaped === '\n') return 'Invalid unescaped newline character (\\n) in string: %s';
  return `invalid ${escaped < ' ' ? 'ASCII control' : 'escape'} character in string: %s`;
}

/** A lone low surrogate is encoded like any other code. */
function utf8Of(code: number): string {
  if (code < 0x80) return String.fromCharCode(code);
  const count = code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  let bytes = String.fromCharCode(((0xff80 >> count) & 0xff) | (code >> (6 * count)));
  for (let i = count - 1; i >= 0; i--) bytes += String.fromCharCode(0x80 | ((code >> (6 * i)) & 0x3f));
  return bytes;
}
