// The one list of features. Gates, filters and loggers run in this order; handlers run in the order written.
import type { Directive } from '../config/directive.js';
import type { Feature } from '../feature-api/feature.js';
import { addressRules } from '../features/address-rules/directives.js';
import { passwords } from '../features/auth/directives.js';
import { caching } from '../features/cache/directives.js';
import { compression } from '../features/compress/directives.js';
import { forwardProxy } from '../features/connect/directives.js';
import { variables } from '../features/env/directives.js';
import { errorDocuments } from '../features/error-doc/directives.js';
import { expiry } from '../features/expires/directives.js';
import { fastcgi } from '../features/fastcgi/directives.js';
import { files } from '../features/file/directives.js';
import { mimeTypes } from '../features/file/mime-directives.js';
import { singleSignOn } from '../features/forward-auth/directives.js';
import { responseHeaders } from '../features/headers/directives.js';
import { hints } from '../features/hints/directives.js';
import { routing } from '../features/hosts/directives.js';
import { javascript } from '../features/js/directives.js';
import { accessLogs } from '../features/log/directives.js';
import { proxy } from '../features/proxy/directives.js';
import { rateLimits } from '../features/rate-limit/directives.js';
import { redirects } from '../features/redirect/directives.js';
import { httpsRedirects } from '../features/redirect/https-directives.js';
import { reproxying } from '../features/reproxy/directives.js';
import { fixedResponses } from '../features/respond/directives.js';
import { rewrites } from '../features/rewrite/directives.js';
import { ruby } from '../features/ruby/directives.js';
import { timings } from '../features/server-timing/directives.js';
import { statusPages } from '../features/status/directives.js';
import { throttling } from '../features/throttle/directives.js';
import { tls } from '../features/tls/directives.js';
import { clientAddresses } from '../features/trusted-proxies/directives.js';
import { absent } from './directives/absent.js';
import { http1 } from './directives/http1.js';
import { http2 } from './directives/http2.js';
import { http3 } from './directives/http3.js';
import { language } from './directives/language.js';
import { listening } from './directives/listen.js';
import { processes } from './directives/processes.js';
import { requests } from './directives/requests.js';

export const FEATURES: readonly Feature[] = [
  // The server.
  routing,
  language,
  listening,
  processes,
  requests,
  http1,
  http2,
  // This one has the first filter, so that header directives can change its Alt-Svc.
  http3,

  // Gates.
  clientAddresses,
  variables,
  rateLimits,
  // This one answers ACME's challenges, which no access rule or redirect may hold up.
  tls,
  addressRules,
  httpsRedirects,
  passwords,
  singleSignOn,

  // Handlers.
  files,
  mimeTypes,
  fixedResponses,
  redirects,
  rewrites,
  fastcgi,
  proxy,
  forwardProxy,
  javascript,
  statusPages,
  ruby,
  // This one puts its step before the last of the others.
  caching,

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
