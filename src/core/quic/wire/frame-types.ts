// The types of frames: RFC 9000 section 19.

export const PADDING = 0x00;
export const PING = 0x01;
export const ACK = 0x02;
export const ACK_ECN = 0x03;
export const RESET_STREAM = 0x04;
export const STOP_SENDING = 0x05;
export const CRYPTO = 0x06;
export const NEW_TOKEN = 0x07;
/** The three lowest bits of this type say which fields the frame has. */
export const STREAM = 0x08;
export const STREAM_FIN = 0x01;
export const STREAM_LENGTH = 0x02;
export const STREAM_OFFSET = 0x04;
export const MAX_DATA = 0x10;
export const MAX_STREAM_DATA = 0x11;
export const MAX_STREAMS_BIDI = 0x12;
export const MAX_STREAMS_UNI = 0x13;
export const DATA_BLOCKED = 0x14;
export const STREAM_DATA_BLOCKED = 0x15;
export const STREAMS_BLOCKED_BIDI = 0x16;
export const STREAMS_BLOCKED_UNI = 0x17;
export const NEW_CONNECTION_ID = 0x18;
export const RETIRE_CONNECTION_ID = 0x19;
export const PATH_CHALLENGE = 0x1a;
export const PATH_RESPONSE = 0x1b;
export const CONNECTION_CLOSE = 0x1c;
export const APPLICATION_CLOSE = 0x1d;
export const HANDSHAKE_DONE = 0x1e;

/** The highest count of streams that a frame or a transport parameter may name. */
export const MAX_STREAM_COUNT = 2 ** 60;
