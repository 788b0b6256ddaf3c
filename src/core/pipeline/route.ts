// The three roles, and the chain of them that serves one path of one host. Chains are assembled at load,
// so a feature that a path does not use costs it nothing.
import type { HintSettings } from '../hints/settings.js';
import type { Body } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { MimeTable } from '../http/mime.js';
import type { SpoolOptions } from '../http/spool.js';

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
  readonly handlers: readonly Handler[];
  readonly filters: readonly Filter[];
  readonly loggers: readonly Logger[];
  readonly keepsOriginalHeaders: boolean;
  readonly mime: MimeTable;
  readonly hints: HintSettings;
  readonly settings: PipelineSettings;
  /** Writes to the error log; null if `error-log.emit-request-errors` is OFF. */
  readonly reportError: ((line: string) => void) | null;
}
