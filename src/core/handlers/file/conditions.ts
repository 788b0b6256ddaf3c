// Conditional requests (RFC 9110 section 13).
import { parseHttpDate } from '../../http/date.js';
import type { Fields } from '../../http/fields.js';

export interface Validators {
  /** '' if there is none. */
  etag: string;
  /** In whole seconds, as milliseconds. */
  modifiedAt: number;
  /** False if the date cannot tell this version from an earlier one. */
  dateIsReliable: boolean;
}

/** The status that the preconditions of a GET or HEAD call for: 200, 304 or 412. */
export function evaluateConditions(headers: Fields, { etag, modifiedAt, dateIsReliable }: Validators): number {
  const ifMatch = headers.getAll('if-match');
  if (ifMatch.length > 0 ? !listHas(ifMatch, etag, false) : modifiedAt > dateOf(headers, 'if-unmodified-since')) return 412;
  const ifNoneMatch = headers.getAll('if-none-match');
  if (ifNoneMatch.length > 0) return listHas(ifNoneMatch, etag, true) ? 304 : 200;
  return dateIsReliable && modifiedAt <= dateOf(headers, 'if-modified-since') ? 304 : 200;
}

/** Whether If-Range, if there is one, lets the Range apply. */
export function rangeApplies(headers: Fields, { etag, modifiedAt, dateIsReliable }: Validators): boolean {
  const condition = headers.get('if-range');
  return condition === undefined || (etag !== '' && condition === etag) || (dateIsReliable && parseHttpDate(condition) === modifiedAt);
}

function dateOf(headers: Fields, name: string): number {
  return parseHttpDate(headers.get(name) ?? '');
}

function listHas(values: string[], etag: string, weakToo: boolean): boolean {
  return values.some((value) => value === '*' || (value.match(/(W\/)?"[^"]*"/g) ?? []).some((tag) => tag === etag || (weakToo && tag === `W/${etag}`)));
}
