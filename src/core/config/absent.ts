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
    { ...ignored('crash-handler', GLOBAL, text, NO_CRASH_HANDLER), origin: undefined },
    { ...ignored('crash-handler.wait-pipe-close', GLOBAL, flag, NO_CRASH_HANDLER, false), origin: undefined },
    { ...ignored('num-name-resolution-threads', GLOBAL, integer(1), "UV_THREADPOOL_SIZE sizes Node's own pool"), origin: undefined },
    ignored('file.io_uring', EVERY_LEVEL, flag, NO_IO_URING, false),
    ignored('io_uring-batch-size', GLOBAL, integer(0), NO_IO_URING),
    ignored('max-spare-pipes', GLOBAL, integer(0), 'no data passes through pipes', 0),
    ignored('ssl-offload', GLOBAL, choice(['OFF', 'kernel', 'zerocopy']), 'TLS records are always encrypted in the worker', 'OFF'),
    ignored('neverbleed-offload', GLOBAL, choice(['OFF', 'QAT', 'QAT-AUTO']), 'private keys are always used by OpenSSL', 'OFF'),
    ...['ack-frequency', 'graceful-shutdown-timeout', 'idle-timeout', 'input-window-size', 'max-concurrent-streaming-requests-per-connection']
      .map((name) => ignored(`http3-${name}`, GLOBAL, text, NO_HTTP3)),
    ignored('http3-allow-delayed-ack', GLOBAL, flag, NO_HTTP3),
    ignored('http3-gso', GLOBAL, flag, NO_HTTP3),
    ignored('max-quic-connections', GLOBAL, integer(0), NO_HTTP3),
    ignored('num-quic-threads', GLOBAL, integer(0), NO_HTTP3),
    ignored('quic-nodes', GLOBAL, anything, NO_HTTP3),
    refused('h2olog', ['host'], choice(['OFF', 'ON', 'appdata']), NO_TRACING, 'OFF'),
    refused('self-trace', ['path'], flag, NO_TRACING, false),
  ],
};

/** `off` is the one value that asks for what happens anyway, and so needs no warning. */
export function ignored<T>(name: string, levels: readonly Level[], shape: Shape<T>, reason: string, off?: T): Directive<T> {
  const read: Shape<T>['read'] = (node, reader) => {
    const value = shape.read(node, reader);
    if (value !== undefined && value !== off) reader.warn(node.at, 'no-effect', `"${name}" has no effect: ${reason}`);
    return value;
  };
  const help = `Has no effect, and gets a warning: ${reason}.`;
  return directive({ name, levels, shape: { ...shape, read }, default: off, origin: 'h2o-later', unsupported: true, help });
}

export function refused<T>(name: string, levels: readonly Level[], shape: Shape<T>, reason: string, off?: T): Directive<T> {
  const read: Shape<T>['read'] = (node, reader) => {
    const value = shape.read(node, reader);
    return value === undefined || value === off ? value : reader.error(node.at, 'unsupported', `"${name}" is not supported: ${reason}`);
  };
  const help = `An error${off === undefined ? '' : ' unless it has its default'}: ${reason}.`;
  return directive({ name, levels, shape: { ...shape, read }, default: off, origin: 'h2o-later', unsupported: true, help });
}
