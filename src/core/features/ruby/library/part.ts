import type { MethodTable } from '../objects/methods.js';
import type { Value } from '../objects/values.js';

/** What a part of the library that is loaded on demand exports as its default. */
export interface LibraryPart {
  methods: MethodTable[];
  /** By their full names, such as `JSON::ParserError`. */
  constants: Record<string, Value>;
}
