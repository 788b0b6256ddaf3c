import { listOf, oneOrMany } from '../../config/collection-shapes.js';
import { EVERY_LEVEL, directive } from '../../config/directive.js';
import type { Scope } from '../../config/scope.js';
import { filePath, flag, orWord, refine, text } from '../../config/shapes.js';
import { type Feature, type Planner, step } from '../../feature-api/feature.js';
import type { Step } from '../../feature-api/plan.js';
import { customHandler, describeScripts, planScripts } from './custom-handler.js';
import type { TreeOptions } from './document-root.js';
import { planGuardedIndexes } from './guarded-indexes.js';
import { planPrecompressed, precompressedDirectives } from './precompressed-directives.js';
import type serveDirectory from './serve-directory.js';
import type serveFile from './serve-file.js';
import type tryFiles from './try-files.js';

const fileName = refine(text, 'a file name', (name) => (name === '' || name.includes('\0') ? undefined : name));
const candidate = refine(
  text,
  'a name that starts with / or $path, with no other variable and no ".." segment',
  (name) =>
    /^(\/|\$path)/.test(name) && !/\0|\$(?!path)[a-z{]|^[^?]*\/\.\.?(\/|\?|$)/i.test(name)
      ? name.replace(/^[^?]*/, (path) => path.replace(/\/+/g, '/'))
      : undefined,
);

const fileDir = directive({
  name: 'file.dir',
  levels: ['path'],
  shape: filePath,
  repeatable: true,
  help: 'Serves the files under a directory. A request for a missing file goes on to the next handler.',
});
const fileFile = directive({
  name: 'file.file',
  levels: ['path'],
  shape: filePath,
  repeatable: true,
  help: 'Serves one file for this path and every path below it.',
});
const index = directive({
  name: 'file.index',
  levels: EVERY_LEVEL,
  shape: listOf(fileName),
  default: ['index.html', 'index.htm', 'index.txt'],
  help:
    'The files to try, in order, when a directory is asked for. Each is relative to that directory. With an empty ' +
    'list and no listing, it gets 403.',
});
const etag = directive({
  name: 'file.etag',
  levels: EVERY_LEVEL,
  shape: orWord<boolean | 'content'>(flag, 'CONTENT', 'content'),
  default: true,
  help:
    "Sends an ETag with each file. CONTENT is for builds that give every version one date: each tag then has the file's " +
    'fingerprint, and Last-Modified is not sent.',
});
const hideDotfiles = directive({
  name: 'file.hide-dotfiles',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help: 'Treats files and directories whose names begin with a dot as missing, except .well-known.',
});
const dirlisting = directive({
  name: 'file.dirlisting',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  help: 'Lists a directory that has no index file, with sizes and dates.',
});
const fileTry = directive({
  name: 'file.try',
  levels: ['global', 'host', 'path'],
  shape: oneOrMany(candidate),
  origin: 'h2o-ts',
  help:
    'When file.dir has no such file, serves the first of these that exists under it, such as ["$path.html", ' +
    '/index.html]. $path is the path that was asked for, below the key in "paths". One may be a script, and the ' +
    'query is kept. An empty list turns an inherited one off.',
});

export const files: Feature = {
  title: 'Files',
  directives: [
    fileDir,
    fileFile,
    index,
    etag,
    hideDotfiles,
    dirlisting,
    fileTry,
    customHandler,
    ...precompressedDirectives,
  ],
  steps(scope, planner) {
    const [directories, singles] = [scope.own(fileDir), scope.own(fileFile)];
    if (scope.level === 'path' && scope.lacks('file.dir')) reportUnused(scope, planner);
    if (directories.length + singles.length === 0) return [];
    const shared = {
      etag: scope.get(etag),
      precompressed: planPrecompressed(scope),
      scripts: planScripts(scope, planner),
    };
    const scripts = describeScripts(shared.scripts);
    const tree: TreeOptions = { ...shared, index: scope.get(index), hideDotfiles: scope.get(hideDotfiles) };
    const hasFallback = (scope.get(fileTry) ?? []).length > 0;
    const browsing = {
      listing: scope.get(dirlisting),
      hasFallback,
      guardedIndexes: planGuardedIndexes(scope, tree.index),
    };
    return [
      ...directories.map((entry) =>
        step<typeof serveDirectory>(
          'handler',
          entry,
          new URL('./serve-directory.js', import.meta.url),
          { ...tree, ...browsing, root: entry.value },
          {
            serves: entry.value,
            scripts,
            hidesDotfiles: tree.hideDotfiles,
            note: `${entry.value}; passes on if the file is missing`,
          },
        ),
      ),
      ...singles.map((entry) =>
        step<typeof serveFile>(
          'handler',
          entry,
          new URL('./serve-file.js', import.meta.url),
          { ...shared, path: entry.value },
          { serves: entry.value, scripts, note: `${entry.value}; passes on if it is missing` },
        ),
      ),
      ...planTry(scope, tree),
    ];
  },
};

/** Plans `file.try`, which runs right after the path's last `file.dir`, wherever it was written. */
function planTry(scope: Scope, tree: TreeOptions): Step[] {
  const [entry, directories] = [scope.find(fileTry), scope.own(fileDir)];
  if (entry === undefined || entry.value.length === 0 || directories.length === 0) return [];
  const { order } = directories[directories.length - 1];
  const prefix = scope.key.replace(/\/$/, '');
  return [
    step<typeof tryFiles>(
      'handler',
      { ...entry, order: order + 0.5 },
      new URL('./try-files.js', import.meta.url),
      {
        ...tree,
        roots: directories.map(({ value }) => value),
        // Under the path /app, /app/index.html is the URL of /index.html.
        candidates: entry.value.flatMap((name) =>
          prefix !== '' && name.startsWith(`${prefix}/`) ? [name, name.slice(prefix.length)] : [name],
        ),
        recheck: scope.entries.some(
          (other) => other.order < order && /^(mruby|js)\.handler/.test(other.directive.name),
        ),
      },
      { note: `${entry.value.join(', ')}; passes on if none exists` },
    ),
  ];
}

function reportUnused(path: Scope, planner: Planner): void {
  for (const { at, value, outerLevel } of path.own(fileTry))
    if (value.length > 0 && outerLevel === undefined)
      planner.error(at, 'missing-directive', 'file.try needs a file.dir in the same path');
  if (!path.lacks('file.file')) return;
  for (const { at } of path.own(customHandler))
    planner.warn(at, 'no-effect', 'this path has no file.dir or file.file, so the custom handler runs nothing');
}
