// Reads the headers that a handler gives: a hash, or a list of pairs.
import { respondsTo } from '../kernel/object.js';
import { charge } from '../objects/budget.js';
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RHash } from '../objects/hash.js';
import { RProc } from '../objects/proc.js';
import { realClassOf, send, textOf } from '../objects/send.js';
import { RArray, RString, type Value } from '../objects/values.js';
import type { Result } from '../objects/wait.js';
import { type RackHead, addHeader, createHead } from '../rack-response.js';
import { Size } from '../vm/protocol.js';
import { destructure } from './arguments.js';

/** A header that HTTP cannot carry. In the VM the server finds that, outside Ruby, so it is no Ruby exception. */
export class BadHeader extends Error {}

/** Gives names and values in turn, as octets. The lines of a value are its fields. */
export function* listHeaders(headers: Value): Generator<Result, string[], Value> {
  if (headers instanceof RHash) return listHash(headers);
  if (!respondsTo(headers, 'each')) raise(TYPE_ERROR, `expected headers, but found ${realClassOf(headers).name}`);
  const all = new RHash();
  const add = (args: Value[]): null => {
    const [name, value] = args.length > 1 ? args : destructure(args[0] ?? null, 2, false, 0);
    if (all.get(name) === undefined) all.set(name, new RArray([]));
    (all.get(name) as RArray).items.push(value);
    charge(1);
    return null;
  };
  yield send(headers, 'each', [], new RProc(add, -1, false));
  return listHash(all);
}

export function listHash(headers: RHash): string[] {
  const texts: string[] = [];
  for (const { key, value } of headers.snapshot())
    texts.push(
      textOf(key),
      textOf(value instanceof RArray ? (send(value, 'join', [new RString('\n')]) as Value) : value),
    );
  return texts;
}

/** The limit is that of one message from the VM, where `extra` bytes of a body may travel with the headers. */
export function checkSize(texts: string[], extra: number): void {
  let size = 16 + extra;
  for (const text of texts) size += 4 + text.length;
  if (size > Size.RECORD) raise(ARGUMENT_ERROR, 'the headers are too large');
}

export function headOf(status: number, texts: string[], extra: number): RackHead {
  checkSize(texts, extra);
  const head = createHead(status);
  try {
    for (let i = 0; i < texts.length; i += 2) addHeader(head, texts[i], texts[i + 1]);
  } catch (error) {
    throw error instanceof TypeError ? new BadHeader(error.message) : error;
  }
  return head;
}
