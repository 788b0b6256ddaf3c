// The packets with which a server answers a datagram without keeping anything. Each writes at `start`, and returns the
// offset after the packet. All are smaller than the datagram that they answer.
import { type PublicProtection, TAG_LENGTH } from '../../tls/quic/keys.js';
import { writeCloseFrame } from '../farewell.js';
import {
  FIXED_BIT,
  INITIAL_PACKET,
  RETRY_PACKET,
  VERSION_1,
  writeLongStart,
  writePacketLength,
} from '../wire/header.js';
import { writeWord } from '../wire/varint.js';

/** A version that will never exist. Offering it keeps clients able to pass over those that they do not know. */
const RESERVED_VERSION = 0x1a2a3a4a;

/** The IDs of the client's packet. */
export interface ClientIds {
  readonly source: Buffer;
  readonly destination: Buffer;
}

/** RFC 9000 section 17.2.1. */
export function writeVersionNegotiation(buffer: Buffer, start: number, client: ClientIds): number {
  const at = writeLongStart(buffer, start, 0, client.source, client.destination, 0);
  return writeWord(buffer, writeWord(buffer, at, VERSION_1), RESERVED_VERSION);
}

/** Section 17.2.5. */
export function writeRetry(
  buffer: Buffer,
  start: number,
  client: ClientIds,
  retry: { readonly id: Buffer; readonly token: Buffer },
  protection: PublicProtection,
): number {
  let at = writeLongStart(buffer, start, RETRY_PACKET, client.source, retry.id);
  at += retry.token.copy(buffer, at);
  return at + protection.retryTag(client.destination, buffer.subarray(start, at)).copy(buffer, at);
}

/** An Initial packet that closes the connection which the client wanted: section 5.2.2. */
export function writeRefusal(
  buffer: Buffer,
  start: number,
  client: ClientIds,
  code: number,
  protection: PublicProtection,
): number {
  const tokenAt = writeLongStart(buffer, start, INITIAL_PACKET, client.source, client.destination);
  // No token, two bytes of length, and the number 0.
  const numberAt = tokenAt + 3;
  buffer[tokenAt] = buffer[numberAt] = 0;
  const end = writeCloseFrame(buffer, numberAt + 1, code, '');
  writePacketLength(buffer, numberAt, end + TAG_LENGTH);
  const { sealing, opening } = protection.initialKeys(client.destination, 'server');
  sealing.seal(buffer, start, numberAt, end, 0);
  sealing.protectHeaders();
  sealing.free();
  opening.free();
  return end + TAG_LENGTH;
}

/** It looks like a packet with a short header: section 10.3. */
export function writeReset(buffer: Buffer, start: number, noise: Buffer, token: Buffer): number {
  const at = start + noise.copy(buffer, start);
  buffer[start] = FIXED_BIT | (buffer[start] & 0x3f);
  return at + token.copy(buffer, at);
}
