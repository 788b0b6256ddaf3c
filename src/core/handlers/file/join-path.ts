// Joining two strings makes a third that V8 must flatten and hash before it can be a key, which costs more
// than the rest of finding a cached file. So the joins are remembered.
import { ownOctets } from '../../http/octets.js';

const MAX_REMEMBERED = 16384;
const LONGEST = 256;
const joined = new Map<string, Map<string, string>>();
let count = 0;

export function joinPath(directory: string, rest: string): string {
  const known = joined.get(directory)?.get(rest);
  if (known !== undefined) return known;
  if (rest.length > LONGEST || directory.length > 4 * LONGEST) return directory + rest;
  if (++count > MAX_REMEMBERED) {
    joined.clear();
    count = 1;
  }
  let paths = joined.get(directory);
  if (paths === undefined) joined.set(directory, (paths = new Map()));
  const path = ownOctets(directory + rest);
  paths.set(ownOctets(rest), path);
  return path;
}
