// The conditions of `when`. Each set of them that a request can meet has a route of its own, which was planned at load.
// A tree of yes-or-no questions leads to that route.
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import { extensionOf } from '../http/mime.js';
import { MAX_SUBJECT, type Pattern, compilePattern, subjectOf } from '../http/pattern.js';
import type { Route } from '../http/route.js';

/** A request meets a condition if it passes every test that is not null or empty. */
export interface Condition {
  /** Lower-case, and without the dot. */
  extensions: string[] | null;
  paths: Pattern[] | null;
  methods: string[] | null;
  /** Lower-case names. With no pattern, the header need only be there. */
  headers: [name: string, pattern: Pattern | null][];
}

/** `asks` and `met` are indexes in the route's list of conditions. */
export type Choice<T> = { asks: number; yes: Choice<T>; no: Choice<T> } | { met: number[]; route: T };

export interface Asked {
  readonly method: string;
  readonly path: string;
  readonly headers: Fields;
}

/** `file` is the URL path of the file that serves the request. Null means that a text is too long for its pattern. */
type Test = (request: Asked, file: string) => boolean | null;

/** Makes the function that walks the tree. */
export function createChooser<T>(
  conditions: Condition[],
  tree: Choice<T>,
): (request: Asked, file: string) => { met: number[]; route: T } | null {
  const tests = conditions.map(createTest);
  return (request, file) => {
    let choice = tree;
    while ('asks' in choice) {
      const isMet = tests[choice.asks](request, file);
      if (isMet === null) return null;
      choice = isMet ? choice.yes : choice.no;
    }
    return choice;
  };
}

/** Builds every route of the tree, and gives the one for a request that meets no condition. */
export async function buildChoices<T>(
  conditions: Condition[],
  tree: Choice<T>,
  build: (plan: T) => Promise<Route>,
): Promise<Route> {
  const choose = ({ request }: Exchange, file: string): Route | null => chooser(request, file)?.route ?? null;
  async function buildTree(choice: Choice<T>): Promise<Choice<Route>> {
    if ('asks' in choice)
      return { asks: choice.asks, yes: await buildTree(choice.yes), no: await buildTree(choice.no) };
    const { met } = choice;
    const headerTests = met.flatMap((index) => conditions[index].headers);
    const byHeaders = headerTests.length === 0 ? '' : JSON.stringify(headerTests);
    return { met, route: { ...(await build(choice.route)), variant: { choose, byHeaders } } };
  }
  let built = await buildTree(tree);
  const chooser = createChooser(conditions, built);
  while ('asks' in built) built = built.no;
  return built.route;
}

function createTest({ extensions, paths, methods, headers }: Condition): Test {
  const pathPatterns = paths?.map(compilePattern);
  const headerTests = headers.map(([name, pattern]) => ({ name, patterns: pattern && [compilePattern(pattern)] }));
  return (request, file) => {
    // Django, Flask and Symfony take `delete` for DELETE, so it must meet the same rules.
    if (methods !== null && !methods.includes(request.method.toUpperCase())) return false;
    if (extensions !== null && !extensions.includes(extensionOf(file))) return false;
    if (pathPatterns !== undefined) {
      const found = search(pathPatterns, file === request.path ? [file] : [file, request.path]);
      if (found !== true) return found;
    }
    for (const { name, patterns } of headerTests) {
      const found = patterns === null ? request.headers.has(name) : search(patterns, request.headers.getAll(name));
      if (found !== true) return found;
    }
    return true;
  };
}

function search(patterns: RegExp[], texts: string[]): boolean | null {
  let length = 0;
  for (const text of texts) {
    if ((length += text.length) > 2 * MAX_SUBJECT) return null;
    const subject = subjectOf(text);
    for (const pattern of patterns) if (pattern.test(subject)) return true;
  }
  return false;
}
