// H2O's directives for what this server does not have.
import { EVERY_LEVEL, GLOBAL } from '../../config/directive.js';
import { choice, flag, integer, text } from '../../config/shapes.js';
import { ignored, refused } from '../../config/unsupported.js';
import type { Feature } from '../../feature-api/feature.js';

const NO_IO_URING = 'io_uring is not used';
const NO_CRASH_HANDLER = 'a worker that dies is logged and replaced, and there is no C backtrace to hand on';
const NO_TRACING = "there is no tracing of H2O's internals";

export const absent: Feature = {
  title: 'Features of H2O that are absent',
  directives: [
    { ...ignored('crash-handler', GLOBAL, text, NO_CRASH_HANDLER), origin: undefined },
    { ...ignored('crash-handler.wait-pipe-close', GLOBAL, flag, NO_CRASH_HANDLER, false), origin: undefined },
    {
      ...ignored('num-name-resolution-threads', GLOBAL, integer(1), "UV_THREADPOOL_SIZE sizes Node's own pool"),
      origin: undefined,
    },
    ignored('file.io_uring', EVERY_LEVEL, flag, NO_IO_URING, false),
    ignored('io_uring-batch-size', GLOBAL, integer(0), NO_IO_URING),
    ignored('max-spare-pipes', GLOBAL, integer(0), 'no data passes through pipes', 0),
    ignored(
      'ssl-offload',
      GLOBAL,
      choice(['OFF', 'kernel', 'zerocopy']),
      'TLS records are always encrypted in the worker',
      'OFF',
    ),
    ignored(
      'neverbleed-offload',
      GLOBAL,
      choice(['OFF', 'QAT', 'QAT-AUTO']),
      'private keys are always used by OpenSSL',
      'OFF',
    ),
    refused('h2olog', ['host'], choice(['OFF', 'ON', 'appdata']), NO_TRACING, 'OFF'),
    refused('self-trace', ['path'], flag, NO_TRACING, false),
  ],
};
