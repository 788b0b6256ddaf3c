import { isAbsolute, resolve } from 'node:path';
import { record } from '../../../config/collection-shapes.js';
import { GLOBAL, directive } from '../../../config/directive.js';
import { bytes } from '../../../config/quantities.js';
import type { Scope } from '../../../config/scope.js';
import { filePath } from '../../../config/shapes.js';
import { type Planner, part } from '../../../feature-api/feature.js';
import { realPath } from '../../../system/real-path.js';
import { STORE_SERVICE } from './options.js';
import type storeService from './service.js';

const MEGABYTE = 1024 ** 2;
const DEFAULT_SIZE = 1024 * MEGABYTE;

export const cacheStore = directive({
  name: 'cache-store',
  levels: GLOBAL,
  shape: record({}, { directory: filePath, size: bytes(MEGABYTE) }),
  origin: 'h2o-ts',
  help:
    'Where cached responses are kept, and how much disk they may take. The {size} is 1GB unless set, and the least ' +
    'recently used responses make room for new ones. Unless {directory} is set, each configuration file has one of ' +
    "its own, under /var/cache/h2o or else the user's cache directory.",
});

/** Asks for the store's service. Call it for each scope in which the cache is on. */
export function planStore(scope: Scope, planner: Planner): void {
  if (scope.parent !== null) return planStore(scope.parent, planner);
  const { directory = null, size = DEFAULT_SIZE } = scope.get(cacheStore) ?? {};
  // A configuration that was given as an object has no line numbers.
  const config = scope.at.line === 0 ? null : lastingPath(scope.at.file);
  planner.addService(
    STORE_SERVICE,
    part<typeof storeService>(new URL('./service.js', import.meta.url), { directory, config, size }),
  );
}

/** Makes a path absolute and keeps its symbolic links, so that it stays the same when a link moves to a new release. */
function lastingPath(path: string): string {
  const { PWD = '' } = process.env;
  if (isAbsolute(path)) return resolve(path);
  return resolve(isAbsolute(PWD) && realPath(PWD) === process.cwd() ? PWD : process.cwd(), path);
}
