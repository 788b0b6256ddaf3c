// H2O's directives for what this server does not have. One that only tunes it gets a warning; one that serves something is an error.
import { type Directive, EVERY_LEVEL, GLOBAL, type Level, directive } from './directive.js';
import type { Feature } from './feature.js';
import { type Shape, anything, choice, flag, integer, text } from './shapes.js';

const NO_HTTP3 = 'there is no HTTP/3';
const NO_IO_URING = 'io_uring is not used';
const NO_CRASH_HANDLER = 'a worker that dies is logged and replaced, and there is no C backtrace to hand on';
const NO_TRACING = "there is no tracing of H2O's internals";

export const absent: Feature = {
  title: 'Features of H2O that are absent',
  directives: [
    { ...tuning('crash-handler', text, NO_CRASH_HANDLER), origin: undefined },
    { ...tuning('crash-handler.wait-pipe-close', flag, NO_CRASH_HANDLER, false), origin: undefined },
    { ...tuning('num-name-resolution-threads', integer(1), "names are resolved on Node's thread pool, whose size is UV_THREADPOOL_SIZE"), origin: undefined },
    { ...tuning('file.io_uring', flag, NO_IO_URING, false), levels: EVERY_LEVEL },
    tuning('io_uring-batch-size', integer(0), NO_IO_URING),
    tuning('max-spare-pipes', integer(0), 'no data passes through pipes', 0),
    tuning('ssl-offload', choice(['OFF', 'kernel', 'zerocopy']), 'TLS records are always made by OpenSSL', 'OFF'),
    tuning('neverbleed-offload', choice(['OFF', 'QAT', 'QAT-AUTO']), 'private keys are always used by OpenSSL', 'OFF'),
    ...['ack-frequency', 'graceful-shutdown-timeout', 'idle-timeout', 'input-window-size', 'max-concurrent-streaming-requests-per-connection']
      .map((name) => tuning(`http3-${name}`, text, NO_HTTP3)),
    tuning('http3-allow-delayed-ack', flag, NO_HTTP3),
    tuning('http3-gso', flag, NO_HTTP3),
    tuning('max-quic-connections', integer(0), NO_HTTP3),
    tuning('num-quic-threads', integer(0), NO_HTTP3),
    tuning('quic-nodes', anything, NO_HTTP3),
    refused('h2olog', ['host'], choice(['OFF', 'ON', 'appdata']), NO_TRACING, 'OFF'),
    refused('self-trace', ['path'], flag, NO_TRACING, false),
  ],
};

/** `off` is the value that asks for nothing, and so needs no warning. */
function tuning<T>(name: string, shape: Shape<T>, reason: string, off?: T): Directive<T> {
  const read: Shape<T>['read'] = (node, reader) => {
    const value = shape.read(node, reader);
    if (value !== undefined && value !== off) reader.warn(node.at, 'no-effect', `"${name}" has no effect: ${reason}`);
    return value;
  };
  const help = `Has no effect: ${reason}.`;
  return directive({ name, levels: GLOBAL, shape: { ...shape, read }, default: off, origin: 'h2o-later', support: 'no-effect', help });
}

function refused<T>(name: string, levels: readonly Level[], shape: Shape<T>, reason: string, off: T): Directive<T> {
  const read: Shape<T>['read'] = (node, reader) => {
    const value = shape.read(node, reader);
    return value === undefined || value === off ? value : reader.error(node.at, 'unsupported', `"${name}" is not supported: ${reason}`);
  };
  return directive({ name, levels, shape: { ...shape, read }, default: off, origin: 'h2o-later', support: 'refused', help: `Must be OFF: ${reason}.` });
}
