// One pair of addresses over which a connection runs or might run, and the proof that the peer is there: RFC 9000
// section 8.
import type { AddressPair } from '../host.js';
import type { PeerId } from './peer-ids.js';

export const CHALLENGE_LENGTH = 8;

export interface Challenge {
  /** In octets. */
  readonly data: string;
  /** Whether its datagram had the size that every path must carry. */
  readonly fullSize: boolean;
}

export class Path {
  /** Until the peer is known to be there, it is sent only a multiple of what came from it. */
  validated = false;
  /** Whether it is known to carry datagrams of 1,200 bytes, as the path of the handshake is. */
  wideEnough = true;
  received = 0;
  sent = 0;
  /** The sequence number of our ID to which the peer last sent on this path. */
  localSequence = 0;
  /** The challenges that we await an answer to, when the next is due, and when we give up. */
  challenges: Challenge[] = [];
  challengeAt = Infinity;
  giveUpAt = Infinity;
  /** The data of the peer's challenges that we have yet to answer. */
  readonly responses: string[] = [];

  constructor(
    readonly addresses: AddressPair,
    public peerId: PeerId,
  ) {}

  /** The bytes that may be sent now. */
  allowance(amplification: number): number {
    return this.validated ? Infinity : this.received * amplification - this.sent;
  }

  stopChallenging(): void {
    this.challenges = [];
    this.challengeAt = this.giveUpAt = Infinity;
  }
}
