// Handlers run in the order written, which is easy to get wrong.
import type { Reporter } from '../../config/diagnostics.js';
import { describeLocation } from '../../config/tree.js';
import type { Plan, RoutePlan, Step } from '../../feature-api/plan.js';
import type { Choice } from '../../pipeline/conditions.js';

/** These give away nothing that an access check would guard. */
const HARMLESS = ['respond', 'redirect', 'rewrite'];

export function reviewChains(plan: Plan, reporter: Reporter): void {
  for (const host of plan.hosts) {
    for (const path of host.paths) {
      const handlers = path.steps.map((index) => plan.steps[index]).filter(isHandler);
      reviewChain(handlers, reporter);
      for (const route of path.when === undefined ? [] : routesOfOneCondition(path.when.tree)) {
        const steps = route.steps.filter((index) => !path.steps.includes(index)).map((index) => plan.steps[index]);
        reviewCondition(steps, handlers, reporter);
      }
    }
  }
}

function routesOfOneCondition(choice: Choice<RoutePlan>): RoutePlan[] {
  if ('asks' in choice) return [...routesOfOneCondition(choice.yes), ...routesOfOneCondition(choice.no)];
  return choice.met.length === 1 ? [choice.route] : [];
}

/** A condition's handlers run before the path's, and so before an access check that is one of those. */
function reviewCondition(changed: Step[], ofPath: Step[], reporter: Reporter): void {
  const added = changed.filter((step) => isHandler(step) && step.order < 0);
  reviewChain(added, reporter);
  const check = ofPath.find(({ marks }) => marks?.checksAccess);
  const open = added.find((step) => serves(step) && !HARMLESS.includes(step.name));
  if (check === undefined || open === undefined || changed.some(({ marks }) => marks?.checksAccess)) return;
  const message =
    `this handler runs before the access check at ${describeLocation(check.at, open.at)}, and so is not guarded ` +
    'by it; repeat the check above it in the condition, or give it a path of its own';
  reporter.warn(open.at, 'late-access-check', message);
}

function isHandler({ role }: Step): boolean {
  return role === 'handler';
}

function serves({ marks = {} }: Step): boolean {
  return !marks.checksAccess && (marks.answersAll === true || marks.answers === true || marks.serves !== undefined);
}

function reviewChain(handlers: Step[], reporter: Reporter): void {
  let final: Step | undefined;
  let unguarded: Step | undefined;
  const lastOther = handlers.findLastIndex(({ marks }) => !marks?.checksAccess);
  for (const [index, step] of handlers.entries()) {
    const { name, at, marks = {} } = step;
    // An access check that no handler follows must have been meant to protect the handlers before it.
    if (index > lastOther) unguarded ??= handlers[lastOther];
    const describe = (other: Step): string => `"${other.name}" at ${describeLocation(other.at, at)}`;
    if (marks.checksAccess && unguarded !== undefined) {
      reporter.warn(
        at,
        'late-access-check',
        `this access check runs after ${describe(unguarded)}, and so does not guard it; move it above`,
      );
    } else if (final !== undefined) {
      reporter.warn(
        at,
        'unreachable-handler',
        `"${name}" can never be reached: ${describe(final)} answers every request`,
      );
    }
    if (marks.answersAll) final ??= step;
    if (serves(step)) unguarded ??= step;
  }
}
