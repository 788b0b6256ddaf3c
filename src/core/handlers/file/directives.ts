import { EVERY_LEVEL, directive } from '../../config/directive.js';
import { type Feature, step } from '../../config/feature.js';
import { filePath, flag, listOf, refine, text } from '../../config/shapes.js';
import type serveDirectory from './serve-directory.js';
import type serveFile from './serve-file.js';

const fileName = refine(text, 'a file name', (name) => (name === '' || /\0|(^|\/)\.\.(\/|$)/.test(name) ? undefined : name));

export const fileDir = directive({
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
  help: 'The files to try, in order, when a directory is asked for.',
});
const etag = directive({ name: 'file.etag', levels: EVERY_LEVEL, shape: flag, default: true, help: 'Sends an ETag with each file.' });
const hideDotfiles = directive({
  name: 'file.hide-dotfiles',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help: 'Treats files and directories whose names begin with a dot as missing, except .well-known.',
});

export const files: Feature = {
  title: 'Files',
  directives: [fileDir, fileFile, index, etag, hideDotfiles],
  steps: (scope) => [
    ...scope.own(fileDir).map((entry) =>
      step<typeof serveDirectory>('handler', entry, new URL('./serve-directory.js', import.meta.url), {
        root: entry.value,
        index: scope.get(index),
        etag: scope.get(etag),
        hideDotfiles: scope.get(hideDotfiles),
      }, { serves: entry.value, hidesDotfiles: scope.get(hideDotfiles), note: `${entry.value}; passes on if the file is missing` })),
    ...scope.own(fileFile).map((entry) =>
      step<typeof serveFile>('handler', entry, new URL('./serve-file.js', import.meta.url), { path: entry.value, etag: scope.get(etag) },
        { serves: entry.value, note: `${entry.value}; passes on if it is missing` })),
  ],
};
