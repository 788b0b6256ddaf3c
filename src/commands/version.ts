import { RUBY_ENGINE, findRuby } from '../core/features/ruby/vm/package.js';
import { whyNoHttp3 } from '../core/plan/directives/quic-listeners.js';
import { describeInUse } from '../core/server/in-use.js';
import { VERSION } from '../core/system/version.js';
import { print } from './print.js';

export async function printVersion(): Promise<void> {
  const obstacle = whyNoHttp3(false);
  const lines = [
    `h2o version ${VERSION} (h2o-ts)`,
    `Node: ${process.versions.node}`,
    `OpenSSL: ${process.versions.openssl}`,
    ...(await describeInUse(true)),
    `HTTP/3: ${obstacle === null ? 'YES' : `NO (${obstacle})`}`,
    ...(findRuby() === null ? [] : [`mruby: YES (${RUBY_ENGINE})`]),
  ];
  print(`${lines.join('\n')}\n`);
}
