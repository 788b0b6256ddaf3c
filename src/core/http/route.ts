// The three roles, and the chain of them that serves one path of one host. Chains are assembled at load,
// so a feature that a path does not use costs it nothing.
import type { Body } from './body.js';
import type { Scheme } from './connection-info.js';
import type { Exchange } from './exchange.js';
import type { Fields } from './fields.js';
import type { MimeTable } from './mime.js';
import type { SpoolOptions } from './spool.js';

/**
 * Returns false to pass the request to the next handler. True means that it has called, or will call,
 * one of `respond`, `respondError`, `reprocess`, `switchProtocols` or `runHandlers`.
 */
export type Handler = (exchange: Exchange) => boolean;

/** Returned by a filter that has discarded the body and redirected or answered the exchange itself. */
export const TAKEN: unique symbol = Symbol('taken');

/** Runs once, before the head is sent. It may change the head, and returns the body or one that replaces it. */
export interface Filter {
  (exchange: Exchange, body: Body | null): Body | null | typeof TAKEN;
  /** Edits the fields of each 1xx response. */
  early?: (fields: Fields) => void;
}

export interface Logger {
  /** It reads `originalHeaders`, which cost a copy. */
  readonly wantsOriginalHeaders: boolean;
  log(exchange: Exchange): void;
}

export interface HostName {
  /** Lower-case, and may begin with `*`. */
  readonly name: string;
  readonly port: number | null;
  /** The key in `hosts`, as written. */
  readonly authority: string;
}

export interface PipelineSettings {
  spool: SpoolOptions;
  maxReprocesses: number;
  maxDelegations: number;
}

export interface Route {
  readonly host: HostName;
  /** The key in `paths`, as octets; '' for a request that no path matches. */
  readonly prefix: string;
  /** Null unless `when` gives the path several routes. */
  readonly variant: Variant | null;
  readonly handlers: readonly Handler[];
  readonly filters: readonly Filter[];
  readonly loggers: readonly Logger[];
  readonly keepsOriginalHeaders: boolean;
  /** A CONNECT that asks for a tunnel is refused by any other route. */
  readonly opensTunnels: boolean;
  readonly mime: MimeTable;
  readonly hints: HintSettings;
  readonly settings: PipelineSettings;
  /** Writes to the error log; null if `error-log.emit-request-errors` is OFF. */
  readonly reportError: ((line: string) => void) | null;
}

/** What a route knows of its path's conditions. Copies of the route share this object. */
interface Variant {
  /** The route for a request that the file at this URL path serves. Null if a text is too long for its pattern. */
  readonly choose: (exchange: Exchange, file: string) => Route | null;
  /** The tests of headers that lead here, as text. It is empty if the URL and method alone do. */
  readonly byHeaders: string;
}

export interface CasperSettings {
  capacityBits: number;
  /** Otherwise only the types that block rendering are tracked. */
  trackAll: boolean;
}

/** How a route tells clients, ahead of time, what they will need. */
export interface HintSettings {
  informational: 'all' | 'none' | 'except-h1';
  push: boolean;
  crossOriginPush: boolean;
  casper: CasperSettings | null;
  /** Types of the highest priority go first for a client that gives no order. */
  reprioritise: boolean;
}

/** The routes of one listener. The pipeline implements it. */
export interface Router {
  /** Counts a rare event for the status handler, if there is one. */
  readonly count: ((event: string) => void) | undefined;
  /** The host that this authority names. It is never the default one. */
  findHost(authority: string, scheme: Scheme): HostName | undefined;
  /**
   * Sets the exchange's path, query and route from its authority and target. Returns '', or what is wrong with them.
   */
  route(exchange: Exchange): string;
  /** Whether another path of the exchange's host falls under the same key in `paths` as the exchange does now. */
  staysOnRoute(exchange: Exchange, path: string): boolean;
  /** The route of a normalised path on the exchange's host, if a key in `paths` matches it. */
  routeFor(exchange: Exchange, path: string): Route | undefined;
}
