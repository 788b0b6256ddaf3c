// Reading files and asking about them. These calls block the worker for as long as the disk takes, as they do in H2O.
import { type BigIntStats, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { charge } from '../../objects/budget.js';
import { newClass, newModule } from '../../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { type Method, method, methodsOf } from '../../objects/methods.js';
import { send } from '../../objects/send.js';
import { RString, type Value, integerOf } from '../../objects/values.js';
import { toLong } from '../convert.js';
import type { LibraryPart } from '../part.js';
import { bounded } from '../strings/octets.js';
import { localTime, ticksOf } from '../time/moment.js';
import { SYSTEM_CALL_ERROR, SYSTEM_ERRORS, orRaise } from './errors.js';
import { pathMethods, toPath } from './paths.js';

const FILE = newClass('File');
const DIR = newClass('Dir');
/** What a system call counts as, in units of work. */
const CALL = 256;
const piece = Buffer.allocUnsafeSlow(65_536);

/** The VM takes an empty path for the working directory. */
function bytesOf(path: string): Buffer {
  return Buffer.from(path || '.', 'latin1');
}

function read(path: string, most: number): string {
  // A pipe that has nothing to give must not stall the worker.
  const fd = orRaise('rb_sysopen', path, () => openSync(bytesOf(path), constants.O_NONBLOCK));
  try {
    let text = '';
    while (text.length < most) {
      const count = orRaise('io_fread', path, () =>
        readSync(fd, piece, 0, Math.min(piece.length, most - text.length), null),
      );
      charge(CALL + (count >> 4));
      if (count === 0) break;
      text = bounded(text + piece.toString('latin1', 0, count));
    }
    return text;
  } finally {
    closeSync(fd);
  }
}

function stat(path: string): BigIntStats {
  charge(CALL);
  return statSync(bytesOf(path), { bigint: true });
}

/** `absent` is the answer for a path that cannot be looked at. */
function asking(answer: (stats: BigIntStats) => Value, absent: Value = false): Method {
  return method(1, (_self, [given]) => {
    const path = toPath(given);
    charge(CALL);
    let stats: BigIntStats | undefined;
    try {
      stats = statSync(bytesOf(path), { bigint: true, throwIfNoEntry: false });
    } catch {
      return absent;
    }
    return stats === undefined ? absent : answer(stats);
  });
}

function demanding(place: string, answer: (stats: BigIntStats) => Value): Method {
  return method(1, (_self, [path]) => answer(orRaise(place, toPath(path), () => stat(toPath(path)))));
}

export default {
  methods: [
    methodsOf<Value>(FILE.rubyClass, {
      ...pathMethods,
      'read binread': method(
        [1, 2],
        (_self, [path, length = null]) => {
          if (length === null) return new RString(read(toPath(path), Infinity));
          const [name, most] = [toPath(path), toLong(length)];
          if (most < 0) raise(ARGUMENT_ERROR, `negative length ${most} given`);
          const text = read(name, most);
          return text === '' && most > 0 ? null : new RString(text);
        },
        {
          keywords: [],
          admits: ({ args }) => args?.length === 1 || (args?.length === 2 && typeof args[1] === 'number'),
        },
      ),
      'readlines': method(
        1,
        (_self, [path, ...options], _block, caller) =>
          send(new RString(read(toPath(path), Infinity)), 'lines', options, null, caller),
        { keywords: ['chomp'], admits: ({ args }) => args?.length === 1 },
      ),
      'exist? exists?': asking(() => true),
      'file?': asking((stats) => stats.isFile()),
      'directory?': asking((stats) => stats.isDirectory()),
      'zero? empty?': asking((stats) => stats.size === 0n),
      'size?': asking((stats) => integerOf(stats.size) || null, null),
      'size': demanding('rb_file_s_size', (stats) => integerOf(stats.size)),
      'mtime': demanding('rb_file_s_mtime', (stats) => localTime(ticksOf(stats.mtimeNs))),
    }),
    methodsOf<Value>(DIR.rubyClass, { 'exist? exists?': asking((stats) => stats.isDirectory()) }),
  ],
  constants: {
    File: FILE,
    Dir: DIR,
    Errno: newModule('Errno'),
    ...Object.fromEntries([SYSTEM_CALL_ERROR, ...SYSTEM_ERRORS.values()].map((each) => [each.name, each])),
  },
} satisfies LibraryPart;
