// Frame layouts (RFC 9113 sections 4 and 6).

export const DATA = 0x0;
export const HEADERS = 0x1;
export const PRIORITY = 0x2;
export const RST_STREAM = 0x3;
export const SETTINGS = 0x4;
export const PUSH_PROMISE = 0x5;
export const PING = 0x6;
export const GOAWAY = 0x7;
export const WINDOW_UPDATE = 0x8;
export const CONTINUATION = 0x9;
/** RFC 9218. */
export const PRIORITY_UPDATE = 0x10;

export const END_STREAM = 0x1;
export const ACK = 0x1;
export const END_HEADERS = 0x4;
export const PADDED = 0x8;
export const HAS_PRIORITY = 0x20;

export const HEADER_TABLE_SIZE = 0x1;
export const ENABLE_PUSH = 0x2;
export const MAX_CONCURRENT_STREAMS = 0x3;
export const INITIAL_WINDOW_SIZE = 0x4;
export const MAX_FRAME_SIZE = 0x5;
export const MAX_HEADER_LIST_SIZE = 0x6;
export const ENABLE_CONNECT_PROTOCOL = 0x8;
export const NO_RFC7540_PRIORITIES = 0x9;

export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
export const FRAME_HEADER_SIZE = 9;
/** The largest payload that we take or send: the protocol's default. */
export const FRAME_SIZE = 16384;
export const DEFAULT_WINDOW = 65535;
export const MAX_31_BITS = 0x7fffffff;

export interface Priority {
  readonly exclusive: boolean;
  readonly parent: number;
  /** 1 to 256. */
  readonly weight: number;
}

export const DEFAULT_PRIORITY: Priority = { exclusive: false, parent: 0, weight: 16 };

export function read31(buffer: Buffer, at: number): number {
  return ((buffer[at] & 0x7f) << 24) | (buffer[at + 1] << 16) | (buffer[at + 2] << 8) | buffer[at + 3];
}

export function readPriority(buffer: Buffer, at: number): Priority {
  return { exclusive: buffer[at] >= 0x80, parent: read31(buffer, at), weight: buffer[at + 4] + 1 };
}

/** Returns the offset of the payload. */
export function writeFrameHeader(
  out: Buffer,
  at: number,
  length: number,
  type: number,
  flags: number,
  id: number,
): number {
  out[at] = length >> 16;
  out[at + 1] = length >> 8;
  out[at + 2] = length;
  out[at + 3] = type;
  out[at + 4] = flags;
  out[at + 5] = id >> 24;
  out[at + 6] = id >> 16;
  out[at + 7] = id >> 8;
  out[at + 8] = id;
  return at + FRAME_HEADER_SIZE;
}
