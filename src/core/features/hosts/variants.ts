// A path with conditions is planned once for each set of them that a request can meet, as if their directives had been
// written in the path. So every directive works under a condition, and a request still passes one plain chain.
import type { Directive } from '../../config/directive.js';
import { type Entry, Scope } from '../../config/scope.js';
import type { Planner } from '../../feature-api/feature.js';
import type { RoutePlan } from '../../feature-api/plan.js';
import type { Choice, Condition } from '../../pipeline/conditions.js';
import { type WrittenCondition, when } from './when.js';

interface InForce extends WrittenCondition {
  /** Its directives, without the settings that a level further in has replaced. */
  entries: Entry[];
}

const MAX_VARIANTS = 256;
/** The entries of each condition are numbered this far from those of the next, and from the path's own. */
const ORDER_STEP = 100_000;

/** The scopes of a path under each of its conditions alone. They hold all that is written in those. */
export function conditionScopes(path: Scope): Scope[] {
  return conditionsOf(path).map((condition) => variantOf(path, [condition]));
}

/** What the conditions that are in force for a path say with these directives, whether they are met or not. */
export function entriesInConditions<T>(path: Scope, ...directives: Directive<T>[]): Entry<T>[] {
  return writtenConditions(path).flatMap(({ scope }) => scope.own(...directives));
}

/** Plans a path, or a host for the requests that match none of its paths. */
export function planPath(path: Scope, prefix: string, planner: Planner): RoutePlan {
  const conditions = conditionsOf(path);
  if (conditions.length === 0) return planner.planRoute(path, prefix);
  const planVariant = planner.forVariants();
  // A setting that none of the path's own handlers uses may be meant for a condition's.
  const addsHandlers = conditions.some((each) => !answers(each) && each.entries.some((e) => isHandler(e.directive)));
  const plain = planVariant(path, prefix, (_at, code) => code !== 'no-effect' || !addsHandlers);
  let count = 0;

  function planSet(met: InForce[]): RoutePlan {
    if (met.length === 0 || (!answers(met[met.length - 1]) && ++count >= MAX_VARIANTS)) return plain;
    // The path's own warnings have been given. One that shows only when conditions are combined is seldom a mistake.
    const entries = met.length === 1 ? met[0].entries : [];
    // A setting of an outer level may be meant for another path.
    return planVariant(variantOf(path, met), prefix, (at, code) =>
      entries.some((entry) => entry.at === at && (code !== 'no-effect' || entry.outerLevel === undefined)),
    );
  }

  function planFrom(next: number, met: InForce[]): Choice<RoutePlan> {
    const isSettled = count >= MAX_VARIANTS || met.some(answers);
    const asks = isSettled ? -1 : conditions.findIndex((each, index) => index >= next && canMeetAll([...met, each]));
    if (asks === -1) return { met: met.map((each) => conditions.indexOf(each)), route: planSet(met) };
    return { asks, yes: planFrom(asks + 1, [...met, conditions[asks]]), no: planFrom(asks + 1, met) };
  }

  const tree = planFrom(0, []);
  if (count >= MAX_VARIANTS) {
    const advice = 'Join some, move some to the paths that need them, or tell them apart by extension or method';
    const message = `these conditions can be combined in over ${MAX_VARIANTS} ways. ${advice}`;
    planner.error(conditions[0].scope.at, 'invalid-value', message);
  }
  const described = conditions.map(({ tests, scope }) => ({ ...tests, at: scope.at, applies: [...scope.written] }));
  return { ...plain, when: { conditions: described, tree } };
}

/**
 * Numbers the entries. Handlers and the settings of outer levels come before the path's own entries, and other settings
 * after them. An entry has the same number in every variant, so that its step is built once and keeps one state.
 */
function conditionsOf(path: Scope): InForce[] {
  return writtenConditions(path).map((condition, index, { length }) => ({
    ...condition,
    entries: condition.entries.map((entry) => {
      const place = isHandler(entry.directive) || entry.outerLevel !== undefined ? index - length : index + 1;
      return { ...entry, order: place * ORDER_STEP + entry.order };
    }),
  }));
}

/** From the outermost level in. */
function writtenConditions(scope: Scope | null, inner: Scope[] = []): InForce[] {
  if (scope === null) return [];
  const own = scope.own(when).map(({ value }) => value);
  const written = own.flatMap((value) => (value === 'OFF' ? [] : value));
  const isReplaced = ({ directive }: Entry): boolean =>
    !directive.repeatable && !isHandler(directive) && inner.some((each) => each.own(directive).length > 0);
  return [
    ...(own.includes('OFF') ? [] : writtenConditions(scope.parent, [scope, ...inner])),
    ...written.map((each, index) => ({
      ...each,
      entries: each.scope.entries
        .filter((entry) => !isReplaced(entry))
        .map((entry) => ({
          ...entry,
          condition: JSON.stringify([scope.parent?.key, scope.key, index]),
          outerLevel: scope.level === 'path' || isHandler(entry.directive) ? undefined : scope.level,
        })),
    })),
  ];
}

function variantOf(path: Scope, met: InForce[]): Scope {
  const isPath = path.level === 'path';
  const variant = new Scope('path', isPath ? path.parent : path, isPath ? path.key : '', path.at);
  const added = met.flatMap(({ entries }) => entries);
  variant.entries.push(
    ...added.filter(({ outerLevel }) => outerLevel !== undefined),
    ...(isPath ? path.entries : []),
    ...added.filter(({ outerLevel }) => outerLevel === undefined),
  );
  for (const name of isPath ? path.written : []) variant.written.add(name);
  for (const { scope } of met) for (const name of scope.written) variant.written.add(name);
  return variant;
}

/** Handlers are the directives that only a path may have, and rewrites. */
function isHandler({ name, levels }: Entry['directive']): boolean {
  return name === 'rewrite' || !levels.includes('host');
}

function answers({ scope }: InForce): boolean {
  return scope.written.has('respond') || scope.written.has('redirect');
}

/** A request has one extension and one method. */
function canMeetAll(conditions: InForce[]): boolean {
  const overlap = (pick: (tests: Condition) => string[] | null): boolean => {
    const lists = conditions.map(({ tests }) => pick(tests)).filter((list) => list !== null);
    return lists.length === 0 || lists[0].some((name) => lists.every((list) => list.includes(name)));
  };
  return overlap(({ extensions }) => extensions) && overlap(({ methods }) => methods);
}
