// The regular expressions that a configuration runs on a client's text.
import { isUtf8 } from 'node:buffer';
import { setFlagsFromString } from 'node:v8';
import { messageOf } from '../system/errors.js';
import { fromOctets } from '../system/octets.js';

export interface Pattern {
  source: string;
  flags: string;
}

/** The longest text that a pattern is run on. */
export const MAX_SUBJECT = 8192;

let hasFallback = false;

/** Gives the pattern, or what is wrong with it. It ignores letter case if it begins with (?i). */
export function parsePattern(written: string): Pattern | string {
  const source = written.replace(/^\(\?i\)/, '');
  // The s flag makes "." match line breaks too, so that a path with an encoded one cannot slip past ".*".
  const flags = source === written ? 's' : 'is';
  try {
    new RegExp(source, flags);
    return { source, flags };
  } catch (error) {
    return messageOf(error).replace(/^.*: /s, '');
  }
}

export function compilePattern({ source, flags }: Pattern): RegExp {
  // Clients choose the text, so a pattern that backtracks without end is handed to V8's linear engine, where that can
  // run it.
  if (!hasFallback) setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
  hasFallback = true;
  return new RegExp(source, flags);
}

/** A pattern sees octets as UTF-8 if they are that, and otherwise one character for each. */
export function subjectOf(octets: string): string {
  return /[\x80-\xff]/.test(octets) && isUtf8(Buffer.from(octets, 'latin1')) ? fromOctets(octets) : octets;
}
