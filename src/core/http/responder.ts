// The engine's side of an exchange: what the pipeline calls to send the response.
import type { BodyStream } from './body-stream.js';
import type { Body } from './body.js';
import { Exchange } from './exchange.js';
import { Fields } from './fields.js';

/** What HTTP/2 knows of a stream, for logs. */
export interface StreamInfo {
  readonly id: number;
  readonly pushed: boolean;
  readonly priority: { readonly exclusive: boolean; readonly parent: number; readonly weight: number };
  /** Its place in the dependency tree, if it is in one. */
  readonly node: { readonly parent: { readonly id: number } | null; readonly weight: number } | null;
}

/** What HTTP/3 knows of a stream and of its connection, for logs. */
export interface QuicInfo {
  readonly streamId: number;
  readonly version: number;
  /** The connection's counters so far, as `name=value` with commas between. */
  readonly statistics: string;
}

export interface Push {
  authority: string;
  target: string;
  /** The client has it, so the push is only logged, as cancelled. */
  cached: boolean;
}

export interface Responder {
  /** Sends the head that the exchange holds, then `body`, which the engine now owns. */
  send(exchange: Exchange, body: Body | null): void;
  /** Sends a 1xx response, if the protocol has them. */
  inform(status: number, fields: Fields): void;
  /** Sends the 101 head, then `outgoing` as raw bytes. Returns the client's bytes, or null if it cannot. */
  upgrade(exchange: Exchange, outgoing: BodyStream): BodyStream | null;
  /** Starts a GET like any request, and sends its response unasked, if the protocol and the client allow. */
  push(push: Push): void;
  debugState?(withHpack: boolean): { connFlowIn: number; connFlowOut: number };
  /** Ends the exchange so that the client sees it fail. */
  abort(): void;
  streamInfo(): StreamInfo | null;
  quicInfo?(): QuicInfo;
  /** Over HTTP/1, how many requests the connection has brought. */
  readonly requests?: number;
}
