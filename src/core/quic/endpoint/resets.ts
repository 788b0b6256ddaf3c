// Recognises the stateless reset with which a peer says that it has lost a connection: RFC 9000 section 10.3.
import type { Connection } from '../connection.js';
import { NO_ERROR } from '../errors.js';
import type { AddressPair } from '../host.js';
import { RESET_TOKEN_LENGTH } from '../wire/header.js';

/** No stateless reset is shorter. */
export const SHORTEST_RESET = 21;

export class Resets {
  /** The tokens of the peers' IDs that are in use. The map's seeded hash keeps the time of a search from telling them. */
  private readonly tokens = new Map<string, Connection>();

  watch(token: string, connection: Connection): void {
    if (token !== '') this.tokens.set(token, connection);
  }

  forget(token: string, connection: Connection): void {
    if (this.tokens.get(token) === connection) this.tokens.delete(token);
  }

  /** Looks at a datagram that could not be read. Returns whether it was a reset, and has ended a connection. */
  check(buffer: Buffer, start: number, end: number, addresses: AddressPair): boolean {
    if (this.tokens.size === 0 || end - start < SHORTEST_RESET) return false;
    const connection = this.tokens.get(buffer.toString('latin1', end - RESET_TOKEN_LENGTH, end));
    if (connection === undefined || !connection.paths.current.addresses.equals(addresses)) return false;
    connection.end({ by: 'reset', application: false, code: NO_ERROR, message: 'the peer has lost the connection' });
    return true;
  }
}
