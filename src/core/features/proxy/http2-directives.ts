// Which backends are spoken to in HTTP/2.
import type { Origin } from '../../client/origin.js';
import { DEFAULT_MAX_STREAMS, type Http2Settings } from '../../client/settings.js';
import { type Directive, EVERY_LEVEL, directive } from '../../config/directive.js';
import type { Scope } from '../../config/scope.js';
import { flag, integer } from '../../config/shapes.js';
import { ignored } from '../../config/unsupported.js';
import type { Planner } from '../../feature-api/feature.js';

const ratio = directive({
  name: 'proxy.http2.ratio',
  levels: EVERY_LEVEL,
  shape: integer(-1, 100),
  default: 0,
  origin: 'h2o-later',
  help:
    'How many requests in a hundred offer HTTP/2 to an https backend, which may choose HTTP/1.1 instead. Above 0, ' +
    'every gRPC call does. An http backend also needs proxy.http2.force-cleartext.',
});
const forceCleartext = directive({
  name: 'proxy.http2.force-cleartext',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-later',
  help:
    'With proxy.http2.ratio at 100, speaks HTTP/2 to http backends without asking them. A URL that begins with ' +
    'h2c:// does the same for one backend.',
});
const maxStreams = directive({
  name: 'proxy.http2.max-concurrent-streams',
  levels: EVERY_LEVEL,
  shape: integer(0),
  default: DEFAULT_MAX_STREAMS,
  origin: 'h2o-later',
  help:
    'The most requests in progress on one HTTP/2 connection to a backend, which may allow fewer. Further ones get ' +
    'another connection. 0 counts as 1.',
});

export const http2Directives: readonly Directive[] = [
  ratio,
  forceCleartext,
  maxStreams,
  ignored('proxy.http2.max-concurrent_streams', EVERY_LEVEL, integer(0), `it is spelt ${maxStreams.name}`),
];

/** Null for a backend that is spoken to in HTTP/1.1 alone. `h2c` says that its URL began with `h2c://`. */
export function planHttp2(scope: Scope, origin: Origin, h2c: boolean): Http2Settings | null {
  const forced = h2c || (scope.get(forceCleartext) && scope.get(ratio) === 100);
  const share = origin.scheme === 'https' ? scope.get(ratio) : forced ? 100 : 0;
  return share > 0 ? { ratio: share, maxStreams: Math.max(1, scope.get(maxStreams)) } : null;
}

/** `hasPlainBackend` says that the scope has a backend whose URL begins with `http://`. */
export function warnOfIdleSettings(scope: Scope, hasPlainBackend: boolean, planner: Planner): void {
  for (const { value, at } of scope.own(ratio))
    if (value === -1) planner.warn(at, 'no-effect', `${ratio.name} has no effect at -1, which counts as 0`);
  const cleartext = scope.find(forceCleartext);
  if (hasPlainBackend && cleartext?.value === true && scope.get(ratio) !== 100)
    planner.warn(cleartext.at, 'no-effect', `${forceCleartext.name} has no effect unless ${ratio.name} is 100`);
}
