// Finds scripts whose source a path would send. Only files that exist are reported, because a static path inside a PHP
// site is sound as long as its directory holds no script.
import { type Dirent, existsSync, readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import type { Reporter } from '../../config/diagnostics.js';
import { describeLocation } from '../../config/tree.js';
import type { Plan, RoutePlan, Step } from '../../feature-api/plan.js';
import { NO_SCRIPT } from '../../features/file/script-options.js';
import type { DirectoryOptions } from '../../features/file/serve-directory.js';
import { Fields } from '../../http/fields.js';
import { extensionOf } from '../../http/mime.js';
import { createChooser } from '../../pipeline/conditions.js';
import { PathTable } from '../../pipeline/path-table.js';
import { toOctets } from '../../system/octets.js';
import { realPath } from '../../system/real-path.js';

/** One `file.dir`. */
interface Tree {
  step: Step;
  options: DirectoryOptions;
  /** The directory, with its symbolic links followed. */
  root: string;
  route: RoutePlan;
  /** The paths of its host. */
  paths: PathTable<RoutePlan>;
}

/** The most directory entries that one configuration's review reads, since it delays the start. */
const MAX_ENTRIES = 20_000;
const SCRIPT_INDEX = /\.(php\d?|phtml|cgi|fcgi)$/i;
const ADVICE = 'write file.custom-handler at the host level, so that every path has it';

export function reviewScripts(plan: Plan, reporter: Reporter): void {
  const trees = findTrees(plan);
  const runners = trees.filter(({ options }) => options.scripts !== null);
  const lister = new Lister();
  for (const tree of trees) {
    const leak = findLeak(tree, runners, lister);
    if (leak !== undefined) {
      const { file, runner } = leak;
      const where = describeLocation(runner.step.at, tree.step.at);
      const message = `this sends the source of ${file}, which is a script to "file.dir" at ${where}; ${ADVICE}`;
      reporter.warn(tree.step.at, 'exposed-source', message);
      continue;
    }
    const index = tree.options.index
      .map((name) => join(tree.root, name))
      .find((file) => SCRIPT_INDEX.test(file) && sends(tree, file) && existsSync(file));
    if (index === undefined) continue;
    const message = `the index ${index} is a script, but no file.custom-handler runs it here, so its source is sent`;
    reporter.warn(tree.step.at, 'exposed-source', message);
  }
}

function findTrees(plan: Plan): Tree[] {
  // A host's aliases share its paths.
  const hosts = new Map(plan.hosts.map((host) => [host.paths, host]));
  return [...hosts.values()].flatMap((host) => {
    const paths = new PathTable(host.paths.map((route): [string, RoutePlan] => [route.prefix, route]));
    return host.paths.flatMap((route) => {
      const trees: Tree[] = [];
      for (const step of route.steps.map((index) => plan.steps[index])) {
        // No request gets past the one, and the other may well refuse the requests for scripts.
        if (step.marks?.answersAll || (step.role === 'handler' && step.marks?.checksAccess)) break;
        if (step.name !== 'file.dir') continue;
        const options = step.options as DirectoryOptions;
        const root = realPath(options.root);
        if (root !== null) trees.push({ step, options, root, route, paths });
      }
      return trees;
    });
  });
}

function findLeak(tree: Tree, runners: Tree[], lister: Lister): { file: string; runner: Tree } | undefined {
  for (const runner of runners) {
    const shared = holds(runner.root, tree.root) ? tree.root : holds(tree.root, runner.root) ? runner.root : undefined;
    if (shared === undefined || !runsMore(runner, tree)) continue;
    const file = lister.find(shared, (each) => runs(runner, each) && sends(tree, each) && !retypes(tree, runner, each));
    if (file !== undefined) return { file, runner };
  }
  return undefined;
}

/** Whether one tree runs a kind of file that the other does not. If not, no directory needs to be read. */
function runsMore(runner: Tree, other: Tree): boolean {
  const named = [runner, other].flatMap(({ options }) => options.scripts?.extensions.map(([name]) => name) ?? []);
  // No file has the extension "/", so it stands for those that neither tree names.
  return [...named, '/'].some((name) => routeOf(runner, name) >= 0 && routeOf(other, name) === NO_SCRIPT);
}

/** A handler for every file is not meant for the files that another path takes from it, such as images. */
function runs(tree: Tree, file: string): boolean {
  const extension = extensionOf(toOctets(file));
  const named = tree.options.scripts?.extensions.some(([name]) => name === extension) === true;
  return routeOf(tree, extension) >= 0 && (named || reaches(tree, file));
}

function sends(tree: Tree, file: string): boolean {
  const extension = extensionOf(toOctets(file));
  return (
    routeOf(tree, extension) === NO_SCRIPT &&
    !showsSource(tree.route, extension) &&
    reaches(tree, file) &&
    !meetsCondition(tree, file)
  );
}

/** A condition may well refuse the file, or run it. */
function meetsCondition({ root, route: { when, prefix } }: Tree, file: string): boolean {
  if (when === undefined) return false;
  const path = `${prefix.replace(/\/$/, '')}/${toOctets(relative(root, file))}`;
  return (
    createChooser(when.conditions, when.tree)({ method: 'GET', path, headers: new Fields() }, path)?.met.length !== 0
  );
}

/** Giving a script's extension a text type is taken as a wish to send its source. */
function showsSource({ mime }: RoutePlan, extension: string): boolean {
  return mime.some((edit) => edit.op === 'add' && /^text\//i.test(edit.type) && edit.extensions.includes(extension));
}

/**
 * Whether a tree's media types mention the file's extension more often than the runner's. Then either its author means
 * to send such files, or `dropped-handler` has warned of it.
 */
function retypes(tree: Tree, runner: Tree, file: string): boolean {
  const extension = extensionOf(toOctets(file));
  const mentions = ({ route }: Tree): number =>
    route.mime.filter((edit) => 'extensions' in edit && edit.extensions.includes(extension)).length;
  return mentions(tree) > mentions(runner);
}

/** Whether the URL that a file has in this tree leads there, and not to another path. */
function reaches({ root, route, paths, options }: Tree, file: string): boolean {
  const below = `/${toOctets(relative(root, file))}`;
  if (options.hideDotfiles && /\/\.(?!well-known\/)/.test(below)) return false;
  return paths.find(route.prefix.replace(/\/$/, '') + below) === route;
}

function routeOf({ options: { scripts } }: Tree, extension: string): number {
  return scripts?.extensions.find(([name]) => name === extension)?.[1] ?? scripts?.others ?? NO_SCRIPT;
}

function holds(outer: string, inner: string): boolean {
  return `${inner}/`.startsWith(outer.replace(/\/?$/, '/'));
}

/** Searches directories breadth first, until MAX_ENTRIES have been seen in all. */
class Lister {
  private left = MAX_ENTRIES;

  find(top: string, matches: (file: string) => boolean): string | undefined {
    const queue = [top];
    for (const directory of queue) {
      if (this.left <= 0) break;
      for (const entry of list(directory).slice(0, this.left)) {
        const path = join(directory, entry.name);
        this.left--;
        if (entry.isDirectory()) queue.push(path);
        else if (matches(path)) return path;
      }
    }
    return undefined;
  }
}

function list(directory: string): Dirent[] {
  try {
    return readdirSync(directory, { withFileTypes: true });
  } catch {
    return [];
  }
}
