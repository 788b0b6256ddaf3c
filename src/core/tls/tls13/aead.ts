// What protects one record (RFC 8446 section 5.2). OpenSSL does the arithmetic, and memory is given by address.
import { openssl } from '../openssl.js';

export const HEADER = 5;
export const TAG = 16;
export const NONCE_LENGTH = 12;

/** The caller puts the nonce here before each record, and the record's type before it seals one. A length that OpenSSL returns follows. */
export const scratch: DataView = new DataView(new ArrayBuffer(32));
export const [NONCE, TYPE, LENGTH] = [0, 12, 16];
export const scratchAddress: number = openssl?.addressOf(Buffer.from(scratch.buffer)) ?? 0;

/** One direction's cipher. Each method but `free` returns false on failure, as it does before a key is set and after `free`. */
export interface Aead {
  setKey(key: Buffer, length: number): boolean;
  /** `record` has its header already. After it go `length` bytes from `source`, the type, and the tag. */
  seal(record: number, source: number, length: number): boolean;
  /** Decrypts the `length` bytes between a record's header and its tag. On failure, what is at `target` is forged. */
  open(record: number, length: number, target: number): boolean;
  /** Wipes the key. */
  free(): void;
}
