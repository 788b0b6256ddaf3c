// RFC 9114 section 8.1, and RFC 9204 section 6.
export const NO_ERROR = 0x100;
export const GENERAL_PROTOCOL_ERROR = 0x101;
export const INTERNAL_ERROR = 0x102;
export const STREAM_CREATION_ERROR = 0x103;
export const CLOSED_CRITICAL_STREAM = 0x104;
export const FRAME_UNEXPECTED = 0x105;
export const FRAME_ERROR = 0x106;
export const EXCESSIVE_LOAD = 0x107;
export const ID_ERROR = 0x108;
export const SETTINGS_ERROR = 0x109;
export const MISSING_SETTINGS = 0x10a;
export const REQUEST_REJECTED = 0x10b;
export const REQUEST_CANCELLED = 0x10c;
export const REQUEST_INCOMPLETE = 0x10d;
export const MESSAGE_ERROR = 0x10e;
export const DECOMPRESSION_FAILED = 0x200;
export const ENCODER_STREAM_ERROR = 0x201;
export const DECODER_STREAM_ERROR = 0x202;

/** An error that ends the whole connection. */
export class Http3Error extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export function refuseExcess(message: string): never {
  throw new Http3Error(EXCESSIVE_LOAD, message);
}
