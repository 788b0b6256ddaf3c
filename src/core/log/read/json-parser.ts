// Reads JSON lines of no known format, by the keys that H2O's, nginx's, Apache's and Caddy's users give their fields.
import { LATEST_TIME, type LineParser, LogRecord, decodeText } from './record.js';
import { timeParser } from './time-parser.js';

/** Returns false for a value that the field cannot have, which then stays among the others. */
type Setter = (record: LogRecord, value: unknown) => boolean;

const ISO_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?: ?(?:Z|[+-]\d\d:?\d\d))?$/;
const parseCommonTime = timeParser('%d/%b/%Y:%H:%M:%S %z');
/** The "at" of the status handler and of formats modelled on it. */
const COMPACT_TIME = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)/;
const MAX_DEPTH = 16;
const MAX_KEYS = 1000;

/** Keys are compared in lower case, without `-`, `_` and `@`. */
const SETTERS = new Map<string, Setter>(([
  ['time timestamp ts at date datetime timelocal timeiso8601 msec', (record, value) => (record.time ??= timeOf(value)) !== null],
  ['addr address ip clientip remote remoteaddr remoteaddress remoteip remotehost client', textSetter('addr')],
  ['user remoteuser userid username', textSetter('user')],
  ['method requestmethod verb', textSetter('method')],
  ['protocol proto serverprotocol', textSetter('protocol')],
  ['request req requestline', (record, value) => typeof value === 'string' && record.setRequest(value)],
  ['path uri url requesturi requestpath', (record, value) => typeof value === 'string' && (record.setTarget(value), true)],
  ['query querystring args', setQuery],
  ['status statuscode code', (record, value) => (record.status ??= wholeNumberOf(value)) !== null],
  ['bytes size bodybytessent bytessent bodysize responsesize', (record, value) => (record.bytes ??= wholeNumberOf(value)) !== null],
  ['duration requesttime totaltime reqtime', (record, value) => (record.duration ??= numberOf(value)) !== null],
] as [string, Setter][]).flatMap(([keys, setter]) => keys.split(' ').map((key): [string, Setter] => [key, setter])));

export class JsonParser implements LineParser {
  private readonly setters = new Map<string, Setter | null>();

  constructor(private readonly wantsOthers: boolean) {}

  parse(line: string): LogRecord | null {
    if (line.charCodeAt(0) !== 0x7b) return null;
    let object: Record<string, unknown>;
    try {
      object = JSON.parse(line) as Record<string, unknown>;
    } catch {
      return null;
    }
    const record = new LogRecord();
    if (this.wantsOthers) record.others = [];
    this.take(record, object, '');
    // H2O's own JSON calls the client "host".
    if (record.addr === null && typeof object.host === 'string' && /^(\d+(\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:.]*)$/i.test(object.host)) record.addr = object.host;
    return record.status === null && record.path === null && record.method === null ? null : record;
  }

  private take(record: LogRecord, object: Record<string, unknown>, prefix: string): void {
    for (const key in object) {
      const value = object[key];
      // Caddy puts the request's fields in an object of their own.
      if (key === 'request' && prefix === '' && typeof value === 'object' && value !== null) this.take(record, value as Record<string, unknown>, 'request.');
      else if (!this.setterFor(key)?.(record, value)) record.others?.push([prefix + decodeText(key), decodeValue(value, 0)]);
    }
  }

  private setterFor(key: string): Setter | null {
    let setter = this.setters.get(key);
    if (setter !== undefined) return setter;
    setter = SETTERS.get(key.toLowerCase().replace(/[-_@]/g, '')) ?? null;
    if (this.setters.size < MAX_KEYS && key.length < 100) this.setters.set(key, setter);
    return setter;
  }
}

/** Of two keys for one field, the first that has a value stays. */
function textSetter(name: 'addr' | 'user' | 'method' | 'protocol'): Setter {
  return (record, value) => {
    if (value === null || value === '' || value === '-') return true;
    if (typeof value !== 'string' || record[name] !== null) return false;
    record[name] = decodeText(value).trim();
    return true;
  };
}

function setQuery(record: LogRecord, value: unknown): boolean {
  if (typeof value !== 'string') return value === null;
  record.query = value === '' || value === '-' ? (record.query ?? '') : decodeText(value.startsWith('?') ? value : `?${value}`);
  return true;
}

function numberOf(value: unknown): number | null {
  if (typeof value === 'number') return value >= 0 && value <= Number.MAX_SAFE_INTEGER ? value : null;
  return typeof value === 'string' && /^\d{1,16}(\.\d+)?$/.test(value) ? Number(value) : null;
}

function wholeNumberOf(value: unknown): number | null {
  const number = numberOf(value);
  return Number.isInteger(number) ? number : null;
}

/** A number counts seconds, milliseconds or microseconds: whichever puts it before the year 5000. */
function timeOf(value: unknown): number | null {
  const number = numberOf(value);
  if (number !== null) return number < 1e11 ? Math.round(number * 1e6) / 1000 : number < 1e14 ? number : number / 1000;
  if (typeof value !== 'string') return null;
  const text = value[8] === 'T' ? value.replace(COMPACT_TIME, '$1-$2-$3T$4:$5:$6') : value;
  const time = ISO_TIME.test(text) ? Date.parse(text.replace(',', '.')) : parseCommonTime(text[0] === '[' ? text.slice(1, -1) : text);
  return time < LATEST_TIME ? time : null;
}

function decodeValue(value: unknown, depth: number): unknown {
  if (typeof value === 'string') return decodeText(value);
  if (typeof value !== 'object' || value === null) return value;
  if (depth === MAX_DEPTH) return '...';
  if (Array.isArray(value)) return value.map((item) => decodeValue(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [decodeText(key), decodeValue(item, depth + 1)]));
}
