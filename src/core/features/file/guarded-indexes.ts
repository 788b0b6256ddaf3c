// An access rule on `/admin/index.php` must hold for `/admin/` too, though another path's `file.dir` finds the file.
import type { Directive } from '../../config/directive.js';
import type { Entry, Scope } from '../../config/scope.js';
import { toOctets } from '../../system/octets.js';
import { allowFrom, denyFrom } from '../address-rules/directives.js';
import { auth } from '../auth/directives.js';
import { forwardAuth } from '../forward-auth/directives.js';
import { entriesInConditions, pathsOf } from '../hosts/directives.js';
import { respond } from '../respond/directives.js';

/** `respond` is among them because `respond: 403` is a way to refuse everyone. */
const RULES: Directive[] = [auth, allowFrom, denyFrom, forwardAuth, respond];

/** The paths that have an access rule. They are found once for each host, since each of its paths needs the list. */
const guardedPaths = new WeakMap<Scope, Scope[]>();

export function planGuardedIndexes(path: Scope, indexNames: string[]): string[] {
  const host = path.parent as Scope;
  let guarded = guardedPaths.get(host);
  if (guarded === undefined) {
    guarded = pathsOf(host).filter(
      (each) => !each.key.endsWith('/') && (rulesOf(each).length > 0 || conditionalRules(each).length > 0),
    );
    guardedPaths.set(host, guarded);
  }
  return guarded
    .filter(
      (other) =>
        other.key.startsWith(path.key) &&
        indexNames.some((name) => other.key.endsWith(`/${name}`)) &&
        (rulesOf(other).some((rule) => other.find(rule) !== path.find(rule)) ||
          conditionalRules(other).some((rule) => !conditionalRules(path).includes(rule))),
    )
    .map((other) => toOctets(other.key));
}

function conditionalRules(path: Scope): Entry[] {
  return entriesInConditions(path, ...RULES).filter(({ value }) => value !== 'OFF');
}

function rulesOf(path: Scope): Directive[] {
  return RULES.filter((rule) => (path.get(rule) ?? 'OFF') !== 'OFF');
}
