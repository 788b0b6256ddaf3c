// One backend as this worker knows it: its connections, and whether it should be given requests.
import { type ClientError, StreamReset, isConnectFailure } from '../../client/client-error.js';
import type { ConnectionPool } from '../../client/pool.js';
import { monotonic } from '../../system/turn.js';

/** A rest doubles with each failure in a row, between these bounds, in milliseconds. */
const FIRST_REST = 1000;
const LONGEST_REST = 16_000;
/**
 * One request can crash or stall by its own fault, so a backend that takes connections may fail this often in a row.
 */
const TOLERATED = 2;

export class Backend {
  /** False while its health check fails. */
  healthy = true;
  requests = 0;
  failures = 0;
  private streak = 0;
  private rest = 0;
  private restsUntil = 0;
  private onTrial = false;

  constructor(readonly pool: ConnectionPool) {}

  get resting(): boolean {
    return this.rest !== 0 && monotonic() < this.restsUntil;
  }

  get available(): boolean {
    return this.healthy && !this.resting;
  }

  /** After a rest, one request tries it while the others still stay away. */
  onChosen(): void {
    this.requests++;
    if (this.rest === 0 || this.resting) return;
    this.onTrial = true;
    this.restsUntil = monotonic() + this.rest;
  }

  onSuccess(): void {
    this.streak = this.rest = 0;
  }

  onFailure(error: ClientError): void {
    if (error.code === 'request-body' || error.code === 'cancelled' || error.code === 'too-large') return;
    // This is how a gRPC server ends a call whose deadline has passed, and the client chooses the deadline.
    if (error instanceof StreamReset && error.codeName === 'CANCEL') return;
    this.failures++;
    if (++this.streak <= TOLERATED && !isConnectFailure(error) && this.rest === 0) return;
    // Failures of requests that began before the rest started say nothing new, so they do not lengthen it.
    if (this.resting && !this.onTrial) return;
    this.onTrial = false;
    this.rest = Math.min(LONGEST_REST, this.rest * 2 || FIRST_REST);
    this.restsUntil = monotonic() + this.rest;
  }
}
