import { RHash, frozenString } from '../objects/hash.js';
import { RArray, RString } from '../objects/values.js';

/** A Rack response of our own, as `[status, headers, body]`. */
export function responseOf(status: number, fields?: Record<string, string>, body?: string): RArray {
  const headers = new RHash();
  for (const name in fields) headers.set(frozenString(name), new RString(fields[name]));
  return new RArray([status, headers, new RArray(body === undefined ? [] : [new RString(body)])]);
}
