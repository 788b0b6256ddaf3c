// The two packets that a server sends without keys. A client heeds one only before any other packet has come.
import type { Connection } from './connection.js';
import { CONNECTION_REFUSED } from './errors.js';
import { type Header, VERSION_1 } from './wire/header.js';
import { copyOf, sameBytes } from './wire/varint.js';

/** A longer token would leave an Initial packet too little room. */
export const MAX_TOKEN = 512;

/** Returns whether it was heeded: RFC 9000 section 17.2.5.2. */
export function readRetry(connection: Connection, buffer: Buffer, header: Header): boolean {
  const { handshake, endpoint } = connection;
  const { start, end, sourceAt, sourceEnd, tokenAt, tokenEnd } = header;
  if (!awaitsFirstAnswer(connection) || tokenEnd - tokenAt > MAX_TOKEN) return false;
  if (sameBytes(handshake.originalId, buffer, sourceAt, sourceEnd)) return false;
  const tag = endpoint.tls.retryTag(handshake.originalId, buffer.subarray(start, tokenEnd));
  if (!sameBytes(tag, buffer, tokenEnd, end)) return false;
  handshake.onRetry(copyOf(buffer, sourceAt, sourceEnd), copyOf(buffer, tokenAt, tokenEnd));
  return true;
}

/** Returns whether it was heeded: section 6.2. */
export function readVersionNegotiation(connection: Connection, buffer: Buffer, header: Header): boolean {
  const { sourceAt, sourceEnd, end } = header;
  if (!awaitsFirstAnswer(connection) || (end - sourceEnd) % 4 !== 0) return false;
  if (!sameBytes(connection.handshake.originalId, buffer, sourceAt, sourceEnd)) return false;
  for (let at = sourceEnd; at < end; at += 4) if (buffer.readUInt32BE(at) === VERSION_1) return false;
  const message = 'the server does not speak QUIC version 1';
  connection.end({ by: 'peer', application: false, code: CONNECTION_REFUSED, message });
  return true;
}

function awaitsFirstAnswer({ isServer, counters, handshake }: Connection): boolean {
  return !isServer && counters.packetsReceived === 0 && handshake.retryId === null;
}
