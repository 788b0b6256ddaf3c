import { RUBY_ENGINE, findRuby } from '../core/handlers/ruby/vm/package.js';
import { ffi } from '../core/net/ffi.js';
import { VERSION } from '../core/version.js';

export function printVersion(): void {
  const lines = [
    `h2o version ${VERSION} (h2o-ts)`,
    `Node: ${process.versions.node}`,
    `OpenSSL: ${process.versions.openssl}`,
    `Linux speed-ups: ${ffi === null ? 'NO' : 'YES'}`,
    ...(findRuby() === null ? [] : [`mruby: YES (${RUBY_ENGINE})`]),
  ];
  process.stdout.write(`${lines.join('\n')}\n`);
}
