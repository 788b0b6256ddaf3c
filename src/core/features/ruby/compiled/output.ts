// `puts`, `warn`, `$stderr` and `rack.errors`. All of them write to the error log.
import { charge } from '../objects/budget.js';
import { KERNEL, RObject, newClass } from '../objects/classes.js';
import { IO_ERROR, raise } from '../objects/exceptions.js';
import { type Method, method, methodsOf } from '../objects/methods.js';
import { inspect, textOf } from '../objects/send.js';
import { RArray, RString, type Value } from '../objects/values.js';
import { currentJob } from './job.js';

const IO = newClass('IO');
export const STANDARD_ERROR_STREAM = new RObject(IO);
export const STANDARD_OUTPUT = new RObject(IO);

const ANY: [number, number] = [0, Infinity];
const puts = method<Value>(ANY, (_self, args) => write(args.length === 0 ? '\n' : linesOf(args, [])));
const print = method<Value>(ANY, (_self, args) => write(args.map(textOf).join('')), {
  admits: ({ args }) => args !== null && args.length > 0,
});
const privately = (declared: Method): Method => ({ ...declared, isPrivate: true });

export const outputTables = [
  methodsOf<Value>(IO, {
    puts,
    print,
    'write': method(ANY, (_self, args) => {
      const text = args.map(textOf).join('');
      return write(text) ?? text.length;
    }),
    '<<': method(1, (self, [value]) => write(textOf(value)) ?? self),
    'flush': method(0, (self) => self),
    'inspect': method(0, (self) => new RString(`#<IO:<${self === STANDARD_OUTPUT ? 'STDOUT' : 'STDERR'}>>`)),
    'read gets each each_line': method(ANY, () => raise(IO_ERROR, 'not opened for reading')),
  }),
  methodsOf<Value>(KERNEL, {
    puts: privately(puts),
    print: privately(print),
    warn: privately(method(ANY, (_self, args) => write(linesOf(args, [])), { keywords: [] })),
    p: privately(
      method(ANY, (_self, args) => {
        for (const value of args) write(`${inspect(value)}\n`);
        return args.length > 1 ? new RArray(args) : (args[0] ?? null);
      }),
    ),
  }),
];

/** A line costs a system call, so it counts for more than its bytes. */
function write(text: string): null {
  charge(100 + text.length);
  currentJob().engine.output.write(text);
  return null;
}

/** `open` holds the arrays that are being written. */
function linesOf(values: Value[], open: RArray[]): string {
  let lines = '';
  for (const value of values) {
    charge(1);
    if (value instanceof RArray) {
      lines += open.includes(value) ? '[...]\n' : linesOf(value.items, [...open, value]);
    } else {
      const text = textOf(value);
      lines += text.endsWith('\n') ? text : `${text}\n`;
    }
  }
  return lines;
}
