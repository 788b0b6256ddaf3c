import { ssl } from './calls.js';
import type { CarrierKind } from './carrier.js';
import { createInterfaceCarriers } from './interface-carrier.js';
import { createRecordCarriers } from './record-carrier.js';
import { hasQuicInterface } from './support.js';

const OP_ENABLE_MIDDLEBOX_COMPAT = 1 << 20;

let kind: CarrierKind | null = null;

/** The kind of carrier that suits this process's OpenSSL. */
export function carriers(): CarrierKind {
  return (kind ??= hasQuicInterface() ? createInterfaceCarriers() : createRecordCarriers());
}

/** Turns an SSL_CTX for TLS 1.3 into one for QUIC, which has no ChangeCipherSpec: RFC 9001 section 8.4. */
export function prepareForQuic(context: number): void {
  ssl.SSL_CTX_clear_options(context, OP_ENABLE_MIDDLEBOX_COMPAT);
  carriers().prepare(context);
}
