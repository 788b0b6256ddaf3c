// A feature is its directives, and the functions that turn them into plain options for its runtime parts.
// Parts are named by module and loaded only where a plan uses them: import them here as types alone.
import type { Reporter } from '../config/diagnostics.js';
import type { Directive } from '../config/directive.js';
import type { Entry, Scope } from '../config/scope.js';
import type { Located } from '../config/shapes.js';
import type { Location } from '../config/tree.js';
import type { Marks, Part, Plan, Role, RoutePlan, Step } from './plan.js';

export interface Planner extends Reporter {
  /** False when checking away from the target machine: files and users are then not looked at. */
  readonly checkFiles: boolean;
  /** The plan is for `createServer`, which has no workers and cannot change user. */
  readonly inProcess: boolean;
  /** Undefined if it cannot be read, which is reported, or if files are not checked. */
  readFile(path: Located<string>, what: string): string | undefined;
  /** The same, for a file that may not be text. */
  readBytes(path: Located<string>, what: string): Buffer | undefined;
  /** Asks the master to run a service. Of equal ids, the first stays. */
  addService(id: string, service: Part): void;
  /** Plans a route of its own for a nested scope. A part builds it with `Runtime.createRoute`. */
  planRoute(scope: Scope, prefix: string): RoutePlan;
  /**
   * Gives a planner for the routes of one path that has conditions. A handler that is the same in several of them is
   * one step, and so keeps one state.
   */
  forVariants(): VariantPlanner;
}

/** Plans a route. A warning is reported only if `warnsOf` accepts its place and its code. */
export type VariantPlanner = (scope: Scope, prefix: string, warnsOf: WarningFilter) => RoutePlan;
export type WarningFilter = (at: Location, code: string) => boolean;

export interface Feature {
  /** Its heading in the manual. */
  readonly title: string;
  readonly directives: readonly Directive[];
  /** Called once, before any route is planned. */
  prepare?(global: Scope, planner: Planner): void;
  /**
   * Called for each route: a path's scope, or a host's or the global one for requests that match nothing. `earlier` has
   * the route's steps from the features that are listed before this one.
   */
  steps?(scope: Scope, planner: Planner, earlier: readonly Step[]): Step[];
  /** Called once every route is planned. It may replace steps of its own, when what they do depends on one another. */
  finish?(plan: Plan, planner: Planner): void;
}

type Factory = (options: never, context: never) => unknown;

/** `F` is the type of the module's default export, which checks `options`. They must survive JSON. */
export function part<F extends Factory>(module: URL, options: Parameters<F>[0]): Part {
  return { module: module.href, options };
}

/**
 * The module's default export takes `(options, runtime)` and returns, or resolves to, the role's function or object.
 */
export function step<F extends Factory>(
  role: Role,
  entry: Entry,
  module: URL,
  options: Parameters<F>[0],
  marks?: Marks,
): Step {
  return { role, name: entry.directive.name, at: entry.at, order: entry.order, marks, ...part<F>(module, options) };
}
