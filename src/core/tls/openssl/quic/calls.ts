// OpenSSL's functions, with those that only QUIC needs. The other files here use `ssl` only after `requireQuic`.
import { type Ffi, type NumericCall, ffi } from '../../../system/ffi.js';
import { fault } from '../../../system/turn.js';
import { type OpenSsl, openssl } from '../openssl.js';
import { whyNoQuic } from './support.js';

type QuicCalls = OpenSsl & ReturnType<typeof bindCalls>;

const whyNot = whyNoQuic();
const word = Buffer.alloc(8);

export const ssl: QuicCalls = (whyNot === null ? { ...openssl, ...bindCalls(ffi as Ffi) } : null) as QuicCalls;

export function requireQuic(): void {
  if (whyNot !== null) throw new Error(`HTTP/3 is not available: ${whyNot}`);
}

/** Makes a C function pointer. An exception must not pass through OpenSSL, so it becomes the result `onFault`. */
export function register(definition: string, onFault: number, run: (...values: number[]) => number): number {
  return ssl.callback(definition, (...values: number[]) => {
    try {
      return run(...values);
    } catch (error) {
      fault(error);
      return onFault;
    }
  });
}

/** Stores a pointer or a size_t at `address`. */
export function storeWord(address: number, value: number): void {
  word.writeUInt32LE(value % 2 ** 32, 0);
  word.writeUInt32LE(Math.floor(value / 2 ** 32), 4);
  ssl.copyIn(address, word, word.length);
}

/** Memory whose address can be given to OpenSSL. It is 0 where QUIC cannot work. */
export function fixedMemory(size: number): [Buffer, number] {
  const bytes = Buffer.alloc(size);
  return [bytes, ffi?.addressOf(bytes) ?? 0];
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is this list
function bindCalls({ bind, bindNumeric: number }: Ffi) {
  const text = (definition: string): ((...values: Parameters<NumericCall>) => string | null) =>
    bind(`const char *${definition}`);
  return {
    setKey: number('int EVP_CipherInit_ex(ptr, ptr, ptr, ptr, ptr, int)'),
    setMacKey: number('int HMAC_Init_ex(ptr, ptr, int, ptr, ptr)'),
    HMAC_CTX_new: number('ptr HMAC_CTX_new()'),
    HMAC_Update: number('int HMAC_Update(ptr, ptr, size_t)'),
    HMAC_Final: number('int HMAC_Final(ptr, ptr, ptr)'),
    BIO_s_null: number('ptr BIO_s_null()'),
    TLS_client_method: number('ptr TLS_client_method()'),
    SSL_CTX_clear_options: number('void SSL_CTX_clear_options(ptr, uint64_t)'),
    SSL_CTX_set_msg_callback: number('void SSL_CTX_set_msg_callback(ptr, ptr)'),
    SSL_CTX_add_custom_ext: number('int SSL_CTX_add_custom_ext(ptr, uint32_t, uint32_t, ptr, ptr, ptr, ptr, ptr)'),
    SSL_CTX_set_alpn_protos: number('int SSL_CTX_set_alpn_protos(ptr, void *, uint32_t)'),
    SSL_CTX_set_allow_early_data_cb: number('void SSL_CTX_set_allow_early_data_cb(ptr, ptr, ptr)'),
    SSL_SESSION_set1_ticket_appdata: number('int SSL_SESSION_set1_ticket_appdata(ptr, void *, size_t)'),
    SSL_SESSION_get0_ticket_appdata: number('int SSL_SESSION_get0_ticket_appdata(ptr, void *, void *)'),
    SSL_set_connect_state: number('void SSL_set_connect_state(ptr)'),
    SSL_ctrl_text: number('long SSL_ctrl(ptr, int, long, const char *)'),
    SSL_get_verify_result: number('long SSL_get_verify_result(ptr)'),
    X509_VERIFY_PARAM_set1_host: number('int X509_VERIFY_PARAM_set1_host(ptr, const char *, size_t)'),
    X509_VERIFY_PARAM_set1_ip_asc: number('int X509_VERIFY_PARAM_set1_ip_asc(ptr, const char *)'),
    X509_verify_cert_error_string: text('X509_verify_cert_error_string(long)'),
  };
}
