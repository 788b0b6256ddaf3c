// The connection IDs by which we may address the peer: RFC 9000 section 5.1.
import type { Connection } from '../connection.js';
import { CONNECTION_ID_LIMIT_ERROR, PROTOCOL_VIOLATION, QuicError } from '../errors.js';
import { Ranges } from '../ranges.js';
import { RETIRE_CONNECTION_ID } from '../wire/frame-types.js';

/** How many we keep, as the peer is told. */
export const ACTIVE_PEER_IDS = 4;
/** How many may have been retired without the peer's acknowledgement. */
const MAX_RETIRING = 16;
/** The sequence numbers that have come may have this many gaps. */
const MAX_GAPS = 16;

export class PeerId {
  used = false;

  constructor(
    readonly sequence: number,
    public bytes: Buffer,
    /** A datagram that ends with this is a stateless reset. It is in octets, and '' if there is none. */
    public resetToken: string,
  ) {}
}

export class PeerIds {
  private active: PeerId[];
  private readonly seen = new Ranges();
  private retireBelow = 0;
  private retiring = 0;
  /** The ID of the handshake. A client changes its bytes when the server names its own. */
  readonly first: PeerId;

  constructor(
    private readonly connection: Connection,
    bytes: Buffer,
  ) {
    this.first = new PeerId(0, bytes, '');
    this.first.used = true;
    this.active = [this.first];
    this.seen.add(0, 1);
  }

  /** Takes a NEW_CONNECTION_ID frame: section 19.15. */
  add(id: PeerId, retireBelow: number): void {
    const { sequence } = id;
    if (this.first.bytes.length === 0)
      throw new QuicError(PROTOCOL_VIOLATION, 'the peer chose to have no connection ID');
    for (const other of this.active) {
      const same = other.bytes.equals(id.bytes);
      if (other.sequence === sequence ? !same || other.resetToken !== id.resetToken : same)
        throw new QuicError(PROTOCOL_VIOLATION, `connection ID ${sequence} contradicts an earlier one`);
    }
    if (!this.seen.has(sequence)) {
      this.seen.add(sequence, sequence + 1);
      this.active.push(id);
    }
    this.retireBelow = Math.max(this.retireBelow, retireBelow);
    const stale = this.active.filter((each) => each.sequence < this.retireBelow);
    for (const each of stale) this.retire(each);
    if (this.active.length > ACTIVE_PEER_IDS || this.seen.count > MAX_GAPS)
      throw new QuicError(CONNECTION_ID_LIMIT_ERROR, 'too many connection IDs');
    for (const each of stale) this.connection.paths.onIdRetired(each);
  }

  /** Begins to use an ID that no path has had, if there is one. */
  takeSpare(): PeerId | null {
    const id = this.active.find((each) => !each.used);
    if (id === undefined) return null;
    id.used = true;
    this.connection.endpoint.resets.watch(id.resetToken, this.connection);
    return id;
  }

  /** The ID that came last. The frame that retires others always leaves one. */
  newest(): PeerId {
    return this.active[this.active.length - 1] ?? this.first;
  }

  retire(id: PeerId): void {
    if (!this.active.includes(id)) return;
    this.active = this.active.filter((each) => each !== id);
    this.connection.endpoint.resets.forget(id.resetToken, this.connection);
    if (++this.retiring > MAX_RETIRING)
      throw new QuicError(CONNECTION_ID_LIMIT_ERROR, 'too many retired connection IDs are unacknowledged');
    this.connection.notices.add(RETIRE_CONNECTION_ID, null, id.sequence);
  }

  onRetirementAcked(): void {
    this.retiring--;
  }

  release(): void {
    for (const id of this.active) this.connection.endpoint.resets.forget(id.resetToken, this.connection);
  }
}
