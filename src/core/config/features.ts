// The one list of features. Gates, filters and loggers run in this order; handlers run in the order written.
import { compression } from '../filters/compress/directives.js';
import { errorDocuments } from '../filters/error-doc/directives.js';
import { expiry } from '../filters/expires/directives.js';
import { responseHeaders } from '../filters/headers/directives.js';
import { reproxying } from '../filters/reproxy/directives.js';
import { timings } from '../filters/server-timing/directives.js';
import { throttling } from '../filters/throttle/directives.js';
import { passwords } from '../handlers/auth/directives.js';
import { variables } from '../handlers/env/directives.js';
import { fastcgi } from '../handlers/fastcgi/directives.js';
import { files } from '../handlers/file/directives.js';
import { mimeTypes } from '../handlers/file/mime-directives.js';
import { clientAddresses } from '../handlers/trusted-proxies/directives.js';
import { javascript } from '../handlers/js/directives.js';
import { proxy } from '../handlers/proxy/directives.js';
import { rateLimits } from '../handlers/rate-limit/directives.js';
import { redirects } from '../handlers/redirect/directives.js';
import { rewrites } from '../handlers/rewrite/directives.js';
import { statusPages } from '../handlers/status/directives.js';
import { ruby } from '../handlers/ruby/directives.js';
import { hints } from '../hints/directives.js';
import { http1 } from '../http1/directives.js';
import { http2 } from '../http2/directives.js';
import { accessLogs } from '../log/directives.js';
import { listening } from '../net/directives.js';
import { routing } from '../pipeline/directives.js';
import { requests } from '../server/directives.js';
import { processes } from '../supervisor/directives.js';
import { tls } from '../tls/directives.js';
import { absent } from './absent.js';
import type { Directive } from './directive.js';
import type { Feature } from './feature.js';
import { language } from './language.js';

export const FEATURES: readonly Feature[] = [
  // The server.
  routing,
  language,
  listening,
  processes,
  requests,
  http1,
  http2,

  // Gates.
  clientAddresses,
  variables,
  rateLimits,
  tls,
  passwords,

  // Handlers.
  files,
  mimeTypes,
  redirects,
  rewrites,
  fastcgi,
  proxy,
  javascript,
  statusPages,
  ruby,

  // Filters.
  reproxying,
  responseHeaders,
  expiry,
  errorDocuments,
  compression,
  throttling,
  timings,

  // Gates and filters that come after all others.
  hints,

  // Loggers.
  accessLogs,

  // Warnings and refusals.
  absent,
];

export const DIRECTIVES: ReadonlyMap<string, Directive> = new Map(
  FEATURES.flatMap((feature) => feature.directives).map((directive) => [directive.name, directive]),
);
