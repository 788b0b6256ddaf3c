// Ruby's exceptions. They are thrown as they are, with no JavaScript Error around them, so raising one is cheap.
import { type RClass, RObject, newClass } from './classes.js';
import type { Value } from './values.js';

export class RException extends RObject {
  /** The places that it has passed through so far, innermost first. Compiled code adds them as it unwinds. */
  readonly places: Place[] = [];
  /** It has been rescued, so its backtrace stays as it is if it is raised again. */
  isTraced = false;

  /** `message` is octets, or any value that was given to `new`, boxed. Null stands for the name of the class. */
  constructor(
    rubyClass: RClass,
    public message: string | { given: Value } | null,
  ) {
    super(rubyClass);
  }
}

/** A line of Ruby, with the name that a backtrace gives to the method or block around it. */
export type Place = [file: string, line: number, label: string];

export const EXCEPTION = newClass('Exception');
EXCEPTION.allocate = (rubyClass) => new RException(rubyClass, null);

export const NO_MEMORY_ERROR = newClass('NoMemoryError', EXCEPTION);
export const SYSTEM_STACK_ERROR = newClass('SystemStackError', EXCEPTION);
export const SCRIPT_ERROR = newClass('ScriptError', EXCEPTION);
export const NOT_IMPLEMENTED_ERROR = newClass('NotImplementedError', SCRIPT_ERROR);
export const STANDARD_ERROR = newClass('StandardError', EXCEPTION);
export const ARGUMENT_ERROR = newClass('ArgumentError', STANDARD_ERROR);
export const INDEX_ERROR = newClass('IndexError', STANDARD_ERROR);
export const KEY_ERROR = newClass('KeyError', INDEX_ERROR);
export const STOP_ITERATION = newClass('StopIteration', INDEX_ERROR);
export const IO_ERROR = newClass('IOError', STANDARD_ERROR);
export const LOCAL_JUMP_ERROR = newClass('LocalJumpError', STANDARD_ERROR);
export const NAME_ERROR = newClass('NameError', STANDARD_ERROR);
export const NO_METHOD_ERROR = newClass('NoMethodError', NAME_ERROR);
export const RANGE_ERROR = newClass('RangeError', STANDARD_ERROR);
export const FLOAT_DOMAIN_ERROR = newClass('FloatDomainError', RANGE_ERROR);
export const REGEXP_ERROR = newClass('RegexpError', STANDARD_ERROR);
export const RUNTIME_ERROR = newClass('RuntimeError', STANDARD_ERROR);
export const FROZEN_ERROR = newClass('FrozenError', RUNTIME_ERROR);
export const TYPE_ERROR = newClass('TypeError', STANDARD_ERROR);
export const ZERO_DIVISION_ERROR = newClass('ZeroDivisionError', STANDARD_ERROR);

/** `message` is octets. */
export function raise(rubyClass: RClass, message: string): never {
  throw new RException(rubyClass, message);
}
