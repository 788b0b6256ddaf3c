// What the HTTP/3 engine is given beside its QUIC connection.
import type { EngineContext } from '../http/engine.js';
import type { QpackOptions } from './session.js';

/** Times are in milliseconds, sizes in bytes. */
export interface Http3Settings extends QpackOptions {
  /** How long a connection may have no request, and how long may pass between two pieces of a request body. */
  readonly idleTimeout: number;
  /** For streams to finish after a drain's last GOAWAY; 0 for no limit of its own. */
  readonly shutdownTimeout: number;
  /** How many request streams the transport lets the client have open. */
  readonly maxStreams: number;
  /** The receive window of an upload that is being read, and how many streams may have it at once. */
  readonly inputWindow: number;
  readonly wideStreams: number;
}

export type Http3Context = Omit<EngineContext, 'switchToHttp2'>;
