// A file that is open for reading. `File.open` is compiled only with a block, whose end closes the file.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { charge } from '../../objects/budget.js';
import { ENUMERABLE, OBJECT, RObject, newClass } from '../../objects/classes.js';
import { ARGUMENT_ERROR, IO_ERROR, raise } from '../../objects/exceptions.js';
import { type Traits, method, methodsOf } from '../../objects/methods.js';
import { RArray, RString, type Value } from '../../objects/values.js';
import { producer } from '../collections/enumerator.js';
import { listOf } from '../collections/items.js';
import { atMost, stringOrNil, toLong } from '../convert.js';
import { bounded } from '../strings/octets.js';
import { orRaise } from './errors.js';

export const FILE = newClass('File', OBJECT, ENUMERABLE);
/** What a system call counts as, in units of work. */
const SYSTEM_CALL = 256;

const piece = Buffer.allocUnsafeSlow(65_536);

export function bytesOf(path: string): Buffer {
  charge(SYSTEM_CALL);
  return Buffer.from(path, 'latin1');
}

export class RFile extends RObject {
  private fd: number;
  /** What has been read from the system, and not yet by the handler. */
  private ahead = '';

  constructor(readonly path: string) {
    super(FILE);
    // A pipe that has nothing to give must not stall the worker.
    this.fd = orRaise('rb_sysopen', path, () => openSync(bytesOf(path), constants.O_NONBLOCK));
  }

  get isClosed(): boolean {
    return this.fd < 0;
  }

  get descriptor(): number {
    return this.isClosed ? raise(IO_ERROR, 'closed stream') : this.fd;
  }

  /** Gives the rest if `length` is nil. With a length it gives nil at the end of the file. */
  read(length: Value): Value {
    const most = length === null ? Infinity : toLong(length);
    if (most < 0) raise(ARGUMENT_ERROR, `negative length ${most} given`);
    while (this.ahead.length < most && this.readPiece('io_fread') !== '');
    const text = this.take(most);
    return text === '' && length !== null && most > 0 ? null : new RString(text);
  }

  nextLine(): string | null {
    let end = this.ahead.indexOf('\n');
    for (let added; end < 0 && (added = this.readPiece('io_fillbuf')) !== '';)
      if (added.includes('\n')) end = this.ahead.length - added.length + added.indexOf('\n');
    return this.take(end < 0 ? Infinity : end + 1) || null;
  }

  /** Enumerable's methods read the lines from this. */
  *produce(): Generator<Value> {
    for (let line; (line = this.nextLine()) !== null;) yield new RString(line);
  }

  close(): null {
    if (!this.isClosed) closeSync(this.fd);
    [this.fd, this.ahead] = [-1, ''];
    return null;
  }

  private readPiece(place: string): string {
    const { descriptor } = this;
    const added = piece.toString(
      'latin1',
      0,
      orRaise(place, this.path, () => readSync(descriptor, piece)),
    );
    charge(SYSTEM_CALL + (added.length >> 4));
    this.ahead = bounded(this.ahead + added);
    return added;
  }

  private take(count: number): string {
    charge(1);
    const text = this.ahead.slice(0, count);
    this.ahead = this.ahead.slice(count);
    return text;
  }
}

const PLAIN: Traits = { admits: atMost(0) };

export const openFileMethods = methodsOf<RFile>(FILE, {
  'read': method([0, 2], (self, [length = null]) => self.read(length), { admits: atMost(1) }),
  'gets': method(0, (self) => stringOrNil(self.nextLine()), PLAIN),
  'each each_line': producer(0, (self) => self.produce(), PLAIN),
  'readlines': method(0, (self) => new RArray(listOf(self.produce())), PLAIN),
  'size': method(0, (self) => fstatSync(self.descriptor).size),
  'path': method(0, (self) => new RString(self.path)),
  'close': method(0, (self) => self.close()),
  'closed?': method(0, (self) => self.isClosed),
  '<<': method(1, (self) => raise(IO_ERROR, self.isClosed ? 'closed stream' : 'not opened for writing')),
  'inspect': method(0, (self) => new RString(`#<File:${self.path}${self.isClosed ? ' (closed)' : ''}>`)),
});
