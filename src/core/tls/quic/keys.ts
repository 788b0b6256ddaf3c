// The keys that protect QUIC's packets (RFC 9001 section 5), as the transport sees them.
//
// Packets are sealed and opened where they lie. In every method, `start` is the offset of the packet's first byte and
// `numberAt` that of its packet number. Each new Buffer object costs a foreign call to find its address, so pass the
// same large buffer again and again, and not a fresh subarray for each packet.

/** Every cipher adds a tag of this many bytes. */
export const TAG_LENGTH = 16;
/** A packet must reach this far past the start of its number, for header protection's sample: section 5.4.2. */
export const SAMPLE_END = 20;

export interface SealingKey {
  /** How many packets this key may seal: section 6.6. */
  readonly confidentialityLimit: number;
  /**
   * Encrypts the payload, which runs from the end of the packet number to `end`, and writes the tag at `end`. The
   * header must be complete, since the length of the number is read from its first byte. `packetNumber` is the whole
   * number. The header is not protected until `protectHeaders` is called.
   */
  seal(buffer: Buffer, start: number, numberAt: number, end: number, packetNumber: number): void;
  /** The same, but the payload is read from `source` at `from`, which saves copying it into the packet first. */
  sealFrom(
    source: Buffer,
    from: number,
    buffer: Buffer,
    start: number,
    numberAt: number,
    end: number,
    packetNumber: number,
  ): void;
  /**
   * Protects the headers of all the packets that have been sealed since the last call, by any key, with one foreign
   * call for a run of them. Call it before those packets are sent, copied or moved.
   */
  protectHeaders(): void;
  /** The key of the next key phase, which must be freed too: section 6.1. */
  next(): SealingKey;
  /** Wipes the key. A second call does nothing. */
  free(): void;
}

export interface OpeningKey {
  /** How many forged packets a connection may receive, under all of its keys together: section 6.6. */
  readonly integrityLimit: number;
  /**
   * Unmasks the first byte and the packet number, and returns the number as it was sent, which is truncated. The keys
   * of all phases do this alike. The caller has checked that the packet reaches `numberAt + SAMPLE_END`.
   */
  unprotectHeader(buffer: Buffer, start: number, numberAt: number): number;
  /**
   * Decrypts a packet whose header is unmasked. `end` is past the tag, so the payload ends at `end - TAG_LENGTH`. If the
   * packet is not genuine, it returns false and the payload is garbled, but the tag is as it came.
   */
  open(buffer: Buffer, start: number, numberAt: number, end: number, packetNumber: number): boolean;
  /** The key of the next key phase, which must be freed too. */
  next(): OpeningKey;
  /** Wipes the key. A second call does nothing. */
  free(): void;
}

interface InitialKeys {
  readonly sealing: SealingKey;
  readonly opening: OpeningKey;
}

/** The protection that needs no handshake, for QUIC version 1. */
export interface PublicProtection {
  /** `connectionId` is the destination of the client's first Initial packet, or the one that a Retry gave it. */
  initialKeys(connectionId: Uint8Array, role: 'client' | 'server'): InitialKeys;
  /** The 16 bytes that end a Retry packet: section 5.8. `retry` is the packet without them. */
  retryTag(originalConnectionId: Uint8Array, retry: Uint8Array): Buffer;
}
