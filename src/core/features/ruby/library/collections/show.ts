// Arrays and hashes as text. A hash is shown as mruby shows it, which is what the VM does too.
import { charge } from '../../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { RHash } from '../../objects/hash.js';
import { inspect, textOf } from '../../objects/send.js';
import { RArray, type Value } from '../../objects/values.js';
import { joined } from '../strings/octets.js';

const openArrays = new Set<Value>();

export function inspectArray(array: RArray): string {
  if (openArrays.has(array)) return '[...]';
  openArrays.add(array);
  try {
    return `[${joined(array.items, inspect, ', ')}]`;
  } finally {
    openArrays.delete(array);
  }
}

/** `open` holds the containers that are being shown. */
export function inspectHash(value: Value, open: Set<Value> = new Set()): string {
  if (!(value instanceof RHash || value instanceof RArray)) return inspect(value);
  if (open.has(value)) return value instanceof RHash ? '{...}' : '[...]';
  open.add(value);
  const show = (item: Value): string => inspectHash(item, open);
  const text =
    value instanceof RHash
      ? `{${joined([...value.entries()], (entry) => `${show(entry.key)}=>${show(entry.value)}`, ', ')}}`
      : `[${joined(value.items, show, ', ')}]`;
  open.delete(value);
  return text;
}

export function joinItems(array: RArray, separator: string, outer: RArray[] = []): string {
  charge(outer.length);
  if (outer.includes(array)) raise(ARGUMENT_ERROR, 'recursive array join');
  const show = (item: Value): string =>
    item instanceof RArray ? joinItems(item, separator, [...outer, array]) : textOf(item);
  return joined(array.items, show, separator);
}
