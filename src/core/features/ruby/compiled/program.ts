// What the compiler gives to a worker. It is plain JSON, and travels in the plan.
import type { Place } from '../objects/exceptions.js';

/** The parameters of a method or a block. */
export interface Signature {
  /** The counts of required parameters, of optional ones, and of required ones that follow those. */
  lead: number;
  optional: number;
  post: number;
  hasRest: boolean;
  keywords: [name: string, isRequired: boolean][];
  hasKeywordRest: boolean;
  /** It is a proc that spreads a lone array over its parameters. */
  spreads: boolean;
  /** It is a method or a lambda, so a wrong count of arguments raises. */
  isStrict: boolean;
}

/** Every string, name and number of a handler's is one of these, so none of them is ever in the JavaScript. */
export type Datum =
  | string
  | { integer: string }
  | { float: string }
  | { frozen: string }
  | { pattern: string; flags: string }
  | { symbolBlock: string }
  | { builtIn: string }
  | { aclFact: string }
  | { plain: Place | Signature | number };

/** The handlers that share state, with the files that they require. */
export interface Program {
  /** The body of a function of `R` (the operations), `K` (the data) and `W` (the world). It returns the scripts. */
  code: string;
  data: Datum[];
  /** The constants and methods that it names, which say what parts of the library it needs. */
  words: string;
  /** The names that the program calls on a receiver and that CRuby has as private methods of every object. */
  privateNames: string[];
  /** It uses `env` only to look keys up, so no `env` is kept after its request. */
  dropsEnv: boolean;
  /** An `acl` condition may ask for Content-Length, which a chunked body has only once it has all come. */
  asksLength: boolean;
  checksPasswords: boolean;
  makesRequests: boolean;
  usesRedis: boolean;
}
