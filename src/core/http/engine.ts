// What a protocol engine is given, and what it offers.
import type { ConnectionInfo } from './connection-info.js';
import type { Exchange } from './exchange.js';

/** Times are in milliseconds, sizes in bytes. */
export interface EngineSettings {
  /** The Server field, or '' for none. */
  serverName: string;
  /** A Server field from a handler is sent in place of ours. */
  preserveServerName: boolean;
  maxRequestBody: number;
  handshakeTimeout: number;
  /** For a client that takes nothing of its response. */
  sendTimeout: number;
  /** Some path passes WebSockets on, so HTTP/2 and HTTP/3 clients are told that they may open them. */
  extendedConnect: boolean;
  http1: {
    /** For an idle connection to bring a whole request head. */
    requestTimeout: number;
    /** Between two pieces of a request body. */
    bodyTimeout: number;
    upgradeToHttp2: boolean;
    /** An idle connection is sent a 599 before it is closed. */
    goingAway: boolean;
  };
  http2: {
    idleTimeout: number;
    /** For streams to finish after a drain's last GOAWAY; 0 for no limit of its own. */
    shutdownTimeout: number;
    maxStreams: number;
    /** How many of them may be with the handlers at once. */
    maxRequests: number;
    /** How long requests wait on a connection that resets streams wholesale. */
    dosDelay: number;
    pacing: PacingPolicy;
    /** The receive window of an upload that is being read, and how many streams may have it at once. */
    inputWindow: number;
    wideStreams: number;
  };
}

/** The pipeline, as an engine sees it. */
export interface Application {
  start(exchange: Exchange): void;
  /** Answers with an error in place of whatever handlers do, or aborts if a response is on its way. */
  refuse(exchange: Exchange, status: number, message: string): void;
  /** Logs why a response cannot be finished, and aborts it. */
  fail(exchange: Exchange, error: Error): void;
  /** Called once for each exchange, when its response is written or abandoned. */
  finish(exchange: Exchange): void;
  /** Counts a rare event for the status handler. Absent if there is none. */
  readonly count?: (event: string) => void;
}

export interface EngineContext extends ConnectionInfo {
  readonly settings: EngineSettings;
  readonly application: Application;
  /** Hands the transport to HTTP/2, with the bytes read so far and the request that asked for it, if any. */
  switchToHttp2(input: Buffer, upgrade: Http2Upgrade | null): void;
  /** The transport has closed. */
  closed(): void;
}

export interface Http2Upgrade {
  settings: Buffer;
  request: Exchange;
}

export interface Engine {
  /** Finishes what is in flight, then closes. */
  drain(): void;
  /** The requests in flight. */
  exchanges(): Exchange[];
  /** Milliseconds since it last had anything to do, or -1 if it has. */
  idleTime(): number;
  /** It takes no further request, and will close. */
  isClosing(): boolean;
  /** The time to drain is up. False if closing now would cut something off. */
  closeIfIdle(): boolean;
}

/** The `http2-latency-optimization-*` directives. Times are in milliseconds. */
export interface PacingPolicy {
  minRtt: number;
  maxCwnd: number;
  /** As a share of the round trip. */
  maxAdditionalDelay: number;
}
