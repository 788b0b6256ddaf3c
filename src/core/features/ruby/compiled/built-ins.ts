// Everything that a compiled handler finds ready: the core library, the kernel and H2O's own API.
import { H2O_ROOT } from '../../../system/root.js';
import { toOctets } from '../../../system/octets.js';
import { ENUMERATOR, enumeratorTables } from '../kernel/enumerator.js';
import { exceptionMethods, raisingFunctions } from '../kernel/exception.js';
import { classMethods, moduleMethods } from '../kernel/module.js';
import { objectMethods } from '../kernel/object.js';
import { procMethods } from '../kernel/proc.js';
import { loadLibrary } from '../library/core-library.js';
import * as classes from '../objects/classes.js';
import * as exceptions from '../objects/exceptions.js';
import { type MethodTable, install } from '../objects/methods.js';
import { RString, type Value } from '../objects/values.js';
import { API_CONSTANTS, API_METHODS } from './api.js';
import { STANDARD_ERROR_STREAM, STANDARD_OUTPUT } from './output.js';

const KERNEL_METHODS = [
  objectMethods,
  moduleMethods,
  classMethods,
  procMethods,
  exceptionMethods,
  raisingFunctions,
  ...enumeratorTables,
];

export const METHOD_TABLES = new Set<MethodTable>();

const coreClasses = Object.values({ ...classes, ...exceptions }).filter((each) => each instanceof classes.RClass);

/** By full name. */
export const CONSTANTS = new Map<string, Value>([
  ...coreClasses.map((each): [string, Value] => [each.name, each]),
  ['Enumerator', ENUMERATOR],
  ['Fixnum', classes.INTEGER],
  ...Object.entries(API_CONSTANTS),
]);

/** The global variables that have a value from the start. A handler that assigns one runs in the VM. */
export const GLOBALS = new Map<string, () => Value>([
  ['$stderr', () => STANDARD_ERROR_STREAM],
  ['$stdout', () => STANDARD_OUTPUT],
  ['$H2O_ROOT', () => new RString(toOctets(H2O_ROOT))],
]);

/**
 * Gives the classes their methods, and fills the tables above. The parts of the library that few handlers use are
 * loaded only if they are named among `words`. The compiler passes null, and gets them all.
 */
export async function loadBuiltIns(words: string | null): Promise<void> {
  const { methods, constants } = await loadLibrary(words);
  for (const table of [...KERNEL_METHODS, ...methods, ...API_METHODS]) {
    if (!METHOD_TABLES.has(table)) install(table);
    METHOD_TABLES.add(table);
  }
  for (const [name, value] of Object.entries(constants)) CONSTANTS.set(name, value);
  classes.forgetLookups();
}
