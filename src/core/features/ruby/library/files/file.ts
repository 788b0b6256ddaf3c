// Reading and writing whole files, and asking about them. These calls block the worker for as long as the disk takes, as they do in H2O.
import { type BigIntStats, closeSync, constants, openSync, readdirSync, statSync, writeFileSync } from 'node:fs';

import { newClass, newModule } from '../../objects/classes.js';

import { type CallShape, type Method, iterator, method, methodsOf } from '../../objects/methods.js';
import { send, textOf } from '../../objects/send.js';
import { RArray, RString, type Value, integerOf } from '../../objects/values.js';
import { stringOf } from '../convert.js';
import type { LibraryPart } from '../part.js';
import { scanned } from '../strings/octets.js';
import { localTime, ticksOf } from '../time/moment.js';
import { SYSTEM_CALL_ERROR, SYSTEM_ERRORS, orRaise } from './errors.js';
import { FILE, RFile, bytesOf, openFileMethods } from './open-file.js';
import { pathMethods, toPath } from './paths.js';

const DIR = newClass('Dir');

function read(path: Value, length: Value): Value {
  const file = new RFile(toPath(path));
  try {
    return file.read(length);
  } finally {
    file.close();
  }
}

/** A new file has mode 600, as in the VM. */
function write(path: string, text: string): number {
  const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK } = constants;
  const fd = orRaise('rb_sysopen', path, () =>
    openSync(bytesOf(path), O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK, 0o600),
  );
  try {
    orRaise('io_write', path, () => writeFileSync(fd, scanned(text), 'latin1'));
    return text.length;
  } finally {
    closeSync(fd);
  }
}

function opensToRead({ args }: CallShape): boolean {
  return args?.length === 1 || (args?.length === 2 && args[1] instanceof RString && /^rb?$/.test(args[1].text));
}

/** `absent` is the answer for a path that cannot be looked at. */
function asking(answer: (stats: BigIntStats) => Value, absent: Value = false): Method {
  return method(1, (_self, [given]) => {
    const path = toPath(given);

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
  return method(1, (_self, [path]) =>
    answer(orRaise(place, toPath(path), () => statSync(bytesOf(toPath(path)), { bigint: true }))),
  );
}

export default {
  methods: [
    methodsOf<Value>(FILE.rubyClass, {
      ...pathMethods,
      'read binread': method([1, 2], (_self, [path, length = null]) => read(path, length), {
        keywords: [],
        admits: ({ args }) => args?.length === 1 || (args?.length === 2 && typeof args[1] === 'number' && args[1] >= 0),
      }),
      'open': iterator(
        [1, 2],
        function* (_self, [path], block) {
          const file = new RFile(toPath(path));
          try {
            return yield block.call([file]);
          } finally {
            file.close();
          }
        },
        { keywords: [], admits: opensToRead },
      ),
      'write binwrite': method(2, (_self, [path, text]) => write(toPath(path), textOf(text)), {
        keywords: [],
        admits: ({ args }) => args?.length === 2,
      }),
      'readlines': method(
        1,
        (_self, [path, ...options], _block, caller) => send(read(path, null), 'lines', options, null, caller),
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
    methodsOf<Value>(DIR.rubyClass, {
      'exist? exists?': asking((stats) => stats.isDirectory()),
      'entries': method(
        1,
        (_self, [given]) => {
          const path = toPath(given);
          const names = orRaise('dir_initialize', path, () => readdirSync(bytesOf(path), 'latin1'));
          return new RArray(['.', '..', ...names].map(stringOf));
        },
        { keywords: [] },
      ),
    }),
    openFileMethods,
  ],
  constants: {
    File: FILE,
    Dir: DIR,
    Errno: newModule('Errno'),
    ...Object.fromEntries([SYSTEM_CALL_ERROR, ...SYSTEM_ERRORS.values()].map((each) => [each.name, each])),
  },
} satisfies LibraryPart;
