import type { Shape } from './shapes.js';

export type Level = 'global' | 'host' | 'path' | 'extension';

export const EVERY_LEVEL: readonly Level[] = ['global', 'host', 'path', 'extension'];
export const GLOBAL: readonly Level[] = ['global'];

/** One row of the table that drives validation, the manual and the schema. */
export interface Directive<T = unknown> {
  readonly name: string;
  readonly levels: readonly Level[];
  readonly shape: Shape<T>;
  readonly default?: T;
  /** Each occurrence counts. Otherwise the last one at the innermost level wins. */
  readonly repeatable?: boolean;
  /** Who introduced it, if not H2O 2.2.5 or earlier. */
  readonly origin?: 'h2o-later' | 'h2o-ts';
  /** It gets a warning or an error in place of working, as its help says. */
  readonly unsupported?: boolean;
  /** Loads what its feature needs for planning. It is awaited only if a configuration uses the directive. */
  readonly load?: () => Promise<void>;
  /** Whole sentences, for h2o.conf(5). */
  readonly help: string;
}

export interface DirectiveWithDefault<T> extends Directive<T> {
  readonly default: T;
}

export function directive<T>(declaration: Directive<T> & { default: NoInfer<T> }): DirectiveWithDefault<T>;
export function directive<T>(declaration: Directive<T>): Directive<T>;
export function directive<T>(declaration: Directive<T>): Directive<T> {
  return declaration;
}
