// What the HTTP/3 engine is given beside its QUIC connection.
import type { EngineContext } from '../http/engine.js';

/** Times are in milliseconds, sizes in bytes. */
export interface Http3Settings {
  /** How long a connection may have no request, and how long may pass between two pieces of a request body. */
  readonly idleTimeout: number;
  /** For streams to finish after a drain's last GOAWAY; 0 for no limit of its own. */
  readonly shutdownTimeout: number;
  /** How many request streams the transport lets the client have open. */
  readonly maxStreams: number;
  /** The receive window of an upload that is being read, and how many streams may have it at once. */
  readonly inputWindow: number;
  readonly wideStreams: number;
  /** The size of the QPACK table for requests, and the most that we use for responses. 0 turns either off. */
  readonly decoderTableCapacity: number;
  readonly encoderTableCapacity: number;
  /** Whether a full table for responses gives up old entries for new ones. */
  readonly encoderRefines: boolean;
}

export type Http3Context = Omit<EngineContext, 'switchToHttp2'>;
