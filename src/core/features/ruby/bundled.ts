// The Ruby libraries that come with the server, in share/h2o/mruby. The VM evaluates them and the compiler compiles
// them, each when a handler first names their constant.
import { readFileSync } from 'node:fs';
import { PACKAGE_ROOT } from '../../system/version.js';
import type { Script } from './vm/protocol.js';

/** The files that define each constant, in the order of loading. */
export const BUNDLED: Record<string, string[]> = {
  'LRUCache': ['lru_cache'],
  'DoSDetector': ['lru_cache', 'dos_detector'],
  'H2O::Prometheus': ['prometheus'],
  'H2O::Redis': ['redis', 'redis_commands'],
};

/** Matches every name by which a configuration may require one of our libraries. Such a `require` does nothing. */
export const BUNDLED_NAME =
  /(?:^|\/share\/h2o\/mruby\/)(acl|htpasswd|trie_addr|dos_detector|lru_cache|prometheus)(?:\.rb)?$/;

/** `name` is a path under share/h2o/mruby, without its extension. Backtraces leave out files named like this. */
export function readBundled(name: string): Script {
  return {
    code: readFileSync(`${PACKAGE_ROOT}/share/h2o/mruby/${name}.rb`, 'utf8'),
    at: { file: `<h2o>/${name}.rb`, line: 1, column: 1 },
  };
}
