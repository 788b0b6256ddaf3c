// The four parts of an exchange. All text here is octets.
import type { BodyStream } from './body-stream.js';
import type { Body, ServedFile } from './body.js';
import type { Scheme } from './connection-info.js';
import type { Fields } from './fields.js';
import type { MimeType } from './mime.js';
import type { Spool } from './spool.js';
import type { UpstreamInfo } from './upstream.js';

export type Protocol = 'HTTP/1.0' | 'HTTP/1.1' | 'HTTP/2' | 'HTTP/3';

/**
 * The request as the client sent it. Only the engine writes here, and an internal redirect changes none of it. Logs
 * show this request.
 */
export interface ReceivedRequest {
  readonly protocol: Protocol;
  readonly method: string;
  /** It is '' if the client named none. */
  readonly authority: string;
  /** The path and the query. */
  readonly target: string;
  /** The body as the engine delivers it. Handlers use `openBody` or `spoolBody` instead. */
  body: BodyStream | null;
  /** The client has sent a Content-Length. Only this tells a length of 0 from none. */
  statesLength: boolean;
  /** The protocols that the client offers to switch to, by Upgrade or by an extended CONNECT; or ''. */
  upgrade: string;
  /** The size of its head as it came, the lengths of that head's names and values, and the number of its fields. */
  headBytes: number;
  headTextBytes: number;
  fieldCount: number;
  /** The bytes of its body that have come so far, without their framing. */
  bodyBytes: number;
}

/**
 * The request that is being served. It starts as the one received, and gates, rewrites and internal redirects change
 * it.
 */
export interface ServedRequest {
  method: string;
  scheme: Scheme;
  authority: string;
  /** The path and the query, still percent-encoded. */
  target: string;
  /** The target that a script is told the client asked for. Internal redirects leave it, and the cache may trim it. */
  originalTarget: string;
  /** The target's path, decoded and normalised. */
  path: string;
  /** The target's query with its `?`, or ''. */
  query: string;
  /** Host, Content-Length, Transfer-Encoding, Expect and Upgrade are not among them. */
  headers: Fields;
  body: BodyStream | Spool | null;
  /** It is -1 if the length is not known yet. */
  bodyLength: number;
  /** The client's address, if a trusted proxy has named it. */
  forwardedAddress: string | null;
  /** A sign-on service has let the request in, so its response may be one user's although it has no Authorization. */
  isSignedOn: boolean;
  /** The request's variables, such as REMOTE_USER and those of `setenv`. */
  env: Map<string, string> | null;
  /** Set when the request passes to a custom handler's route. */
  script: Script | null;
}

/** A file that a custom handler runs. */
export interface Script {
  /** Its absolute path. */
  readonly file: string;
  /** The request's path is split after the script's name, into these two. */
  readonly name: string;
  readonly pathInfo: string;
}

/** The head of the response, which a handler fills in and filters may change. The body is passed to `respond`. */
export interface PendingResponse {
  status: number;
  /** It is '' for the status's usual phrase. */
  reason: string;
  /** The engine adds Date, Server, Content-Length and the fields of the connection. */
  headers: Fields;
  /**
   * It is -1 if not known. `respond` sets it from a Buffer or a file. Set it yourself for a stream, or for a HEAD with
   * no body.
   */
  contentLength: number;
  /** The type that the file handler chose. For any response, use `mimeOf`. */
  mime: MimeType | null;
  /** The file that is being sent. When `mime` is null, it may be left from before an internal redirect. */
  file: ServedFile | null;
  /** The first response that a handler gave, before the filters. Its headers are kept only if a logger wants them. */
  originalStatus: number;
  originalHeaders: Fields | null;
  /** If not 0, this status replaces the handler's. An error document uses it to keep the error's status. */
  statusOverride: number;
  /** Runs when that status is applied, before the filters. */
  onOverride: (() => void) | null;
  /** An HTTP/1 connection closes after this response. */
  closesConnection: boolean;
  /** Gets the next response in place of the filters. The cache sets it for the handler that follows it. */
  interceptor: Interceptor | null;
}

/** It is removed from the exchange before either method is called. */
export interface Interceptor {
  /** Takes over the response, and must call `respond` with it or with another. */
  intercept(body: Body | null): void;
  /** No response will come from this handler, since the request is being redirected inside the server. */
  withdraw(): void;
}

/** How the response cache dealt with a request. */
export type CacheResult = 'hit' | 'stale' | 'revalidated' | 'miss' | 'bypass';

/**
 * In `open`, handlers run. In `answered`, a response has been chosen. In `sending`, the engine has it. In `closed`, it
 * has been logged.
 */
type Phase = 'open' | 'answered' | 'sending' | 'closed';

/** How far the exchange has come, and what has happened to it on the way. */
export interface Progress {
  phase: Phase;
  /** The client has sent `Expect: 100-continue`, and has not been sent the 100. */
  awaitsContinue: boolean;
  /** The handler has its own timeout for a pause in the request's body, so the engine's does not apply. */
  bodyMayRest: boolean;
  /** The request's body is a stream of messages, whose total is not held to `limit-request-body`. */
  bodyIsEndless: boolean;
  /** The response reports an error of ours although its status is a success, as gRPC requires. */
  hidesError: boolean;
  /** The index in the route of the handler to try next. */
  nextHandler: number;
  /** These two are counted against `max-reprocesses` and `max-delegations`. */
  reprocesses: number;
  delegations: number;
  /** The rules that `Exchange.meetsFirst` has been asked about. */
  rulesMet: object[] | null;
  /** The links that have been pushed or hinted. */
  linksSeen: Set<string> | null;
  /** Set once the request has been passed to another server. */
  upstream: UpstreamInfo | null;
  /** Set once the request has met the response cache. */
  cacheResult: CacheResult | null;
  /** The bytes of the response's body that have been handed to the transport. */
  bytesSent: number;
  /** The size of the response's final head, as it was sent. */
  headBytesSent: number;
  /** The response was cut short, by either side. */
  aborted: boolean;
  /** The messages for `%{error}x`. */
  errors: string[] | null;
  /** What `Exchange.onClose` has been given. */
  closers: (() => void)[] | null;

  // These are milliseconds since the epoch, with a fraction. They are 0 for what has not happened.
  beganAt: number;
  headReadAt: number;
  bodyReadAt: number;
  respondedAt: number;
  closedAt: number;
}
