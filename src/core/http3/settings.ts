// The SETTINGS frame (RFC 9114 section 7.2.4), which each side sends once.
import { MAX_HEAD_SIZE } from '../http/limits.js';
import { Http3Error, SETTINGS_ERROR } from './errors.js';
import { type Payload, SETTINGS, integersFrame } from './frames.js';

const [MAX_TABLE_CAPACITY, MAX_FIELD_SECTION_SIZE, BLOCKED_STREAMS, ENABLE_CONNECT_PROTOCOL] = [0x1, 0x6, 0x7, 0x8];
/** These belonged to HTTP/2, and may not be sent. */
const RESERVED = [0x0n, 0x2n, 0x3n, 0x4n, 0x5n];
/** This one has no meaning. It is sent so that peers keep ignoring settings that they do not know. */
const GREASE = 0x21;

/** How many streams may wait for QPACK's encoder stream at once. */
export const MAX_BLOCKED_STREAMS = 32;

export interface PeerSettings {
  readonly maxTableCapacity: number;
  /** The peer takes CONNECT with a `:protocol` (RFC 9220). */
  readonly extendedConnect: boolean;
}

export function settingsFrame(ours: PeerSettings): Buffer {
  const values = [MAX_FIELD_SECTION_SIZE, MAX_HEAD_SIZE, GREASE, 0];
  if (ours.maxTableCapacity > 0)
    values.push(MAX_TABLE_CAPACITY, ours.maxTableCapacity, BLOCKED_STREAMS, MAX_BLOCKED_STREAMS);
  if (ours.extendedConnect) values.push(ENABLE_CONNECT_PROTOCOL, 1);
  return integersFrame(SETTINGS, values);
}

export function readSettings(payload: Payload): PeerSettings {
  const values = new Map<bigint, bigint>();
  while (!payload.ended) {
    const id = payload.integer();
    const value = payload.integer();
    if (RESERVED.includes(id)) throw new Http3Error(SETTINGS_ERROR, `the setting ${id} of HTTP/2`);
    if (values.has(id)) throw new Http3Error(SETTINGS_ERROR, `the setting ${id} twice`);
    values.set(id, value);
  }
  const valueOf = (id: number): number => Number(values.get(BigInt(id)) ?? 0);
  if (valueOf(ENABLE_CONNECT_PROTOCOL) > 1) throw new Http3Error(SETTINGS_ERROR, 'a flag that is neither 0 nor 1');
  return { maxTableCapacity: valueOf(MAX_TABLE_CAPACITY), extendedConnect: valueOf(ENABLE_CONNECT_PROTOCOL) === 1 };
}
