// Finds a connection by one of the IDs that we gave it. The last four bytes of each are random and unique, so they
// serve as the key, and no string is made for a packet.
import type { Connection } from '../connection.js';
import type { LocalId } from '../paths/local-ids.js';
import { sameBytes } from '../wire/varint.js';
import type { QuicEndpoint } from './endpoint.js';

export class IdTable {
  private readonly ids = new Map<number, LocalId>();

  constructor(private readonly endpoint: QuicEndpoint) {}

  find(buffer: Buffer, start: number, end: number): LocalId | undefined {
    const id = end - start < 4 ? undefined : this.ids.get(keyOf(buffer, end));
    return id !== undefined && sameBytes(id.bytes, buffer, start, end) ? id : undefined;
  }

  issue(connection: Connection, sequence: number): LocalId {
    const { host } = this.endpoint;
    let bytes: Buffer;
    do bytes = this.endpoint.randomBytes(host.idLength);
    while (this.ids.has(keyOf(bytes, bytes.length)));
    host.stampId(bytes);
    const id = { connection, sequence, bytes };
    this.ids.set(keyOf(bytes, bytes.length), id);
    return id;
  }

  delete({ bytes }: LocalId): void {
    this.ids.delete(keyOf(bytes, bytes.length));
  }
}

function keyOf(buffer: Buffer, end: number): number {
  return ((buffer[end - 4] & 0x3f) << 24) | (buffer[end - 3] << 16) | (buffer[end - 2] << 8) | buffer[end - 1];
}
