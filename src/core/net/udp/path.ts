// The two ends between which a datagram travels, in the form that the kernel uses. Text is made only when it is asked
// for, since a path is looked at for every datagram.
import type { Endpoint } from '../../system/endpoint.js';
import { AF_INET, decodeAddress } from '../../system/linux.js';
import { udpSystem } from './calls.js';

/** A path's first words are the peer's sockaddr_in6, or its sockaddr_in and then zeros. Our IP address follows. */
export const PEER_WORDS = 7;
const WORDS = PEER_WORDS + 4;

export class UdpPath {
  readonly words = new Int32Array(WORDS);
  private remoteEnd: Endpoint | null = null;
  private localEnd: Endpoint | null = null;

  /** `bound` is the socket's own address. On a wildcard, the words say which address the peer asked for. */
  constructor(private readonly bound: Endpoint) {}

  remote(): Endpoint {
    return (this.remoteEnd ??= decodeAddress(udpSystem(), this.bytes()));
  }

  local(): Endpoint {
    if (!isWildcard(this.bound.address)) return this.bound;
    if (this.localEnd !== null) return this.localEnd;
    const encoded = this.bytes();
    encoded.copy(encoded, encoded[0] === AF_INET ? 4 : 8, PEER_WORDS * 4);
    return (this.localEnd = { address: decodeAddress(udpSystem(), encoded).address, port: this.bound.port });
  }

  equals(other: UdpPath): boolean {
    for (let i = 0; i < WORDS; i++) if (this.words[i] !== other.words[i]) return false;
    return true;
  }

  /** Gives a copy that outlives the call to which this one was lent. */
  keep(): UdpPath {
    const copy = new UdpPath(this.bound);
    copy.words.set(this.words);
    return copy;
  }

  /** Call it after changing `words`. */
  changed(): void {
    this.remoteEnd = this.localEnd = null;
  }

  private bytes(): Buffer {
    const bytes = Buffer.allocUnsafe(WORDS * 4);
    for (let i = 0; i < WORDS; i++) bytes.writeInt32LE(this.words[i], i * 4);
    return bytes;
  }
}

export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || address === '::';
}
