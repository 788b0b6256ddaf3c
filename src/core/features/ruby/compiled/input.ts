// `rack.input`. The server has stored the whole body, so reading it never waits.
import type { Exchange } from '../../../http/exchange.js';
import type { Spool } from '../../../http/spool.js';
import { charge } from '../objects/budget.js';
import { ENUMERABLE, OBJECT, RObject, newClass } from '../objects/classes.js';
import { ARGUMENT_ERROR, IO_ERROR, raise } from '../objects/exceptions.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import { send, textOf } from '../objects/send.js';
import { RString, type Value, isTruthy, reserveBytes } from '../objects/values.js';
import type { Job } from './job.js';

const INPUT_STREAM = newClass('H2O::InputStream', OBJECT, ENUMERABLE);
const GONE = 'the request has ended, and its body is gone';

export class InputStream extends RObject {
  position = 0;
  readonly size: number;
  private readonly body: Spool | null;
  private piece = '';
  private pieceAt = 0;

  constructor(
    private readonly exchange: Exchange,
    private readonly job: Job,
  ) {
    super(INPUT_STREAM);
    this.body = exchange.request.body as Spool | null;
    this.size = this.body?.length ?? 0;
  }

  checkOpen(): void {
    if (this.job.isFinished) raise(IO_ERROR, GONE);
  }

  /** Reads up to `stop`, or with `endsAtNewline` to the end of the line if that comes first. */
  take(stop: number, endsAtNewline: boolean): string {
    let text = '';
    while (this.position < stop) {
      const offset = this.loadPiece();
      const newline = endsAtNewline ? this.piece.indexOf('\n', offset) : -1;
      const part = this.piece.slice(offset, newline === -1 ? offset + stop - this.position : newline + 1);
      this.position += part.length;
      text += part;
      reserveBytes(text.length);
      if (newline !== -1) break;
    }
    return text;
  }

  nextLine(): RString | null {
    this.checkOpen();
    return this.position >= this.size ? null : new RString(this.take(this.size, true));
  }

  /** Enumerable's methods read the lines from this. */
  *produce(): Iterable<RString> {
    for (let line = this.nextLine(); line !== null; line = this.nextLine()) yield line;
  }

  /** Gives the place of `position` in the piece. */
  private loadPiece(): number {
    if (this.position < this.pieceAt || this.position >= this.pieceAt + this.piece.length) {
      if (this.exchange.progress.phase === 'closed') raise(IO_ERROR, GONE);
      this.piece = (this.body as Spool).readAt(this.position).toString('latin1');
      this.pieceAt = this.position;
      charge(this.piece.length >> 4);
    }
    return this.position - this.pieceAt;
  }
}

export const inputMethods = methodsOf<InputStream>(INPUT_STREAM, {
  'read': method([0, 2], read),
  'gets': method(0, (self) => self.nextLine()),
  'each': iterator(0, function* (self, _args, block) {
    for (const line of self.produce()) yield block.call([line]);
    return self;
  }),
  'rewind': method(0, (self) => {
    self.position = 0;
    return self;
  }),
  'size': method(0, (self) => self.size),
  'pos': method(0, (self) => self.position),
  'eof?': method(0, (self) => self.position >= self.size),
  'close': method(0, () => null),
  'inspect': method(0, (self) => new RString(`#<H2O::InputStream ${self.size} bytes>`)),
});

function read(self: InputStream, [given, buffer]: Value[]): Value {
  self.checkOpen();
  // These calls raise as h2o/input_stream.rb does for arguments of the wrong class.
  if (isTruthy(given) && send(given, '<', [0])) raise(ARGUMENT_ERROR, `negative length ${textOf(given)} given`);
  const text = isTruthy(buffer) ? (send(buffer, 'clear', []) as Value) : new RString('');
  const length = isTruthy(given) ? Number(send(given, 'to_i', [])) : null;
  if (length !== null && length > 0 && self.position >= self.size) return null;
  const stop = length === null ? self.size : Math.min(self.size, self.position + length);
  return send(text, '<<', [new RString(self.take(stop, false))]) as Value;
}
