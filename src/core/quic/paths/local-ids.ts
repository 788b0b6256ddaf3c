// The connection IDs by which the peer may address us: RFC 9000 section 5.1.
import type { Connection } from '../connection.js';
import { PROTOCOL_VIOLATION, QuicError } from '../errors.js';
import { NEW_CONNECTION_ID } from '../wire/frame-types.js';
import { RESET_TOKEN_LENGTH, writeCounted } from '../wire/header.js';
import { copyBytes, writeVarint } from '../wire/varint.js';

/** How many the peer is given at once, if it takes as many. */
const ACTIVE = 4;
/** How many it is given in all. Each that it retires is replaced until then. */
const IN_ALL = 256;

export interface LocalId {
  readonly connection: Connection;
  readonly sequence: number;
  readonly bytes: Buffer;
}

export class LocalIds {
  private readonly active: LocalId[] = [];
  private issued = 0;
  /** The ID that long headers give as their source. */
  readonly first: Buffer;

  constructor(private readonly connection: Connection) {
    this.first = this.issue().bytes;
  }

  /** Gives the peer spare IDs, which it needs in order to move to another address. */
  replenish(): void {
    const wanted = Math.min(ACTIVE, this.connection.peer.activeIdLimit);
    while (this.active.length < wanted && this.issued < IN_ALL)
      this.connection.notices.add(NEW_CONNECTION_ID, null, this.issue().sequence);
  }

  /** Writes the fields of a NEW_CONNECTION_ID frame. Returns -1 if that ID has been retired. */
  writeOffer(buffer: Buffer, at: number, sequence: number): number {
    const id = this.active.find((each) => each.sequence === sequence);
    if (id === undefined) return -1;
    at = writeCounted(buffer, writeVarint(buffer, writeVarint(buffer, at, sequence), 0), id.bytes);
    return copyBytes(this.connection.endpoint.resetTokenOf(id.bytes), 0, RESET_TOKEN_LENGTH, buffer, at);
  }

  /** A peer should not retire the ID that carries the frame, but some have done so, and it does no harm. */
  onRetired(sequence: number): void {
    if (sequence >= this.issued) throw new QuicError(PROTOCOL_VIOLATION, `connection ID ${sequence} was never given`);
    const at = this.active.findIndex((each) => each.sequence === sequence);
    if (at < 0) return;
    this.connection.endpoint.ids.delete(this.active.splice(at, 1)[0]);
    this.replenish();
  }

  release(): void {
    for (const id of this.active.splice(0)) this.connection.endpoint.ids.delete(id);
  }

  private issue(): LocalId {
    const id = this.connection.endpoint.ids.issue(this.connection, this.issued++);
    this.active.push(id);
    return id;
  }
}
