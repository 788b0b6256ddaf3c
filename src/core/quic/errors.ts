// The transport's error codes: RFC 9000 section 20.1.

export const NO_ERROR = 0x00;
export const INTERNAL_ERROR = 0x01;
export const CONNECTION_REFUSED = 0x02;
export const FLOW_CONTROL_ERROR = 0x03;
export const STREAM_LIMIT_ERROR = 0x04;
export const STREAM_STATE_ERROR = 0x05;
export const FINAL_SIZE_ERROR = 0x06;
export const FRAME_ENCODING_ERROR = 0x07;
export const TRANSPORT_PARAMETER_ERROR = 0x08;
export const CONNECTION_ID_LIMIT_ERROR = 0x09;
export const PROTOCOL_VIOLATION = 0x0a;
export const INVALID_TOKEN = 0x0b;
export const APPLICATION_ERROR = 0x0c;
export const CRYPTO_BUFFER_EXCEEDED = 0x0d;
export const KEY_UPDATE_ERROR = 0x0e;
export const AEAD_LIMIT_REACHED = 0x0f;
export const NO_VIABLE_PATH = 0x10;

/** Thrown to close a connection. The peer is told the code and the message. */
export class QuicError extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

/** The message is made here, since V8 would otherwise turn the ID into text for every frame, in case it is needed. */
export function streamError(code: number, id: number, what: string): QuicError {
  return new QuicError(code, `stream ${id} ${what}`);
}
