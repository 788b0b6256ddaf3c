// The one list of what the library gives to compiled handlers.
import type { MethodTable } from '../objects/methods.js';
import type { Value } from '../objects/values.js';
import { arrayMethods } from './array.js';

export const CORE_METHODS: MethodTable[] = [arrayMethods];

/** The constants that the library adds, by their full names, such as `JSON::ParserError` or `Float::INFINITY`. */
export const CORE_CONSTANTS: Record<string, Value> = {};

/** The names that `require` accepts for them. */
export const CORE_FEATURES: string[] = [];
