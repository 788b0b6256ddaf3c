// The OpenSSL inside Node, reached directly. Pointers are plain numbers. Null where it cannot be reached.
import { messageOf } from '../../system/errors.js';
import { type Ffi, type NumericCall, ffi, whyNoFfi } from '../../system/ffi.js';
import { canCallOpenSsl } from './direct.js';

export type OpenSsl = ReturnType<typeof bindCalls>;

const loaded = load();

export const openssl: OpenSsl | null = typeof loaded === 'string' ? null : loaded;
export const whyNoOpenSsl: string | null = typeof loaded === 'string' ? loaded : null;

/** Takes the reason off OpenSSL's error queue and empties it, since Node shares that queue. */
export function takeError(ssl: OpenSsl, what: string): Error {
  const reason = ssl.ERR_reason_error_string(ssl.ERR_peek_error()) ?? 'unknown error';
  ssl.ERR_clear_error();
  return new Error(`${what}: ${reason}`);
}

export function copyOut(ssl: OpenSsl, address: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  if (length > 0) ssl.memcpy(bytes, address, length);
  return bytes;
}

/** Lends `use` a BIO that reads `pem`. */
export function withPem<T>(ssl: OpenSsl, pem: string, use: (bio: number) => T): T {
  const bio = ssl.BIO_new(ssl.BIO_s_mem());
  const bytes = Buffer.from(pem);
  try {
    ssl.BIO_write(bio, bytes, bytes.length);
    return use(bio);
  } finally {
    ssl.BIO_free(bio);
  }
}

/** The calls, or the reason why there are none. */
function load(): OpenSsl | string {
  if (ffi === null || !canCallOpenSsl) return whyNoFfi ?? `OpenSSL ${process.versions.openssl} is not version 3`;
  try {
    return bindCalls(ffi);
  } catch (error) {
    return `this Node does not export its OpenSSL: ${messageOf(error)}`;
  }
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is this list
function bindCalls({ bind, bindNumeric: number, callback, addressOf, view }: Ffi) {
  const text = (definition: string): ((...values: Parameters<NumericCall>) => string | null) =>
    bind(`const char *${definition}`);
  return {
    callback,
    addressOf,
    view,
    memcpy: number('ptr memcpy(void *, ptr, size_t)'),
    copyIn: number('ptr memcpy(ptr, void *, size_t)'),
    strlen: number('size_t strlen(ptr)'),
    CRYPTO_memdup: number('ptr CRYPTO_memdup(void *, size_t, const char *, int)'),
    OPENSSL_version_major: number('unsigned int OPENSSL_version_major()'),
    OPENSSL_version_minor: number('unsigned int OPENSSL_version_minor()'),
    ERR_peek_error: number('unsigned long ERR_peek_error()'),
    ERR_clear_error: number('void ERR_clear_error()'),
    ERR_reason_error_string: text('ERR_reason_error_string(unsigned long)'),
    BIO_s_mem: number('ptr BIO_s_mem()'),
    BIO_new: number('ptr BIO_new(ptr)'),
    BIO_new_bio_pair: number('int BIO_new_bio_pair(void *, size_t, void *, size_t)'),
    BIO_nread: number('int BIO_nread(ptr, ptr, int)'),
    BIO_up_ref: number('int BIO_up_ref(ptr)'),
    BIO_free: number('int BIO_free(ptr)'),
    BIO_write: number('int BIO_write(ptr, void *, int)'),
    BIO_read: number('int BIO_read(ptr, ptr, int)'),
    BIO_test_flags: number('int BIO_test_flags(ptr, int)'),
    BIO_ctrl: number('long BIO_ctrl(ptr, int, long, ptr)'),
    PEM_read_bio_X509_AUX: number('ptr PEM_read_bio_X509_AUX(ptr, ptr, ptr, const char *)'),
    PEM_read_bio_X509_CRL: number('ptr PEM_read_bio_X509_CRL(ptr, ptr, ptr, const char *)'),
    PEM_read_bio_PrivateKey: number('ptr PEM_read_bio_PrivateKey(ptr, ptr, ptr, const char *)'),
    PEM_read_bio_Parameters: number('ptr PEM_read_bio_Parameters(ptr, ptr)'),
    EVP_CIPHER_fetch: number('ptr EVP_CIPHER_fetch(ptr, const char *, ptr)'),
    EVP_MD_fetch: number('ptr EVP_MD_fetch(ptr, const char *, ptr)'),
    EVP_CipherInit_ex: number('int EVP_CipherInit_ex(ptr, ptr, ptr, void *, ptr, int)'),
    setNonce: number('int EVP_CipherInit_ex(ptr, ptr, ptr, ptr, ptr, int)'),
    EVP_CipherUpdate: number('int EVP_CipherUpdate(ptr, ptr, ptr, ptr, int)'),
    EVP_CipherFinal_ex: number('int EVP_CipherFinal_ex(ptr, ptr, ptr)'),
    EVP_CIPHER_CTX_new: number('ptr EVP_CIPHER_CTX_new()'),
    EVP_CIPHER_CTX_ctrl: number('int EVP_CIPHER_CTX_ctrl(ptr, int, int, ptr)'),
    EVP_CIPHER_CTX_free: number('void EVP_CIPHER_CTX_free(ptr)'),
    HMAC: number('ptr HMAC(ptr, void *, int, void *, size_t, void *, ptr)'),
    HMAC_Init_ex: number('int HMAC_Init_ex(ptr, void *, int, ptr, ptr)'),
    X509_STORE_add_cert: number('int X509_STORE_add_cert(ptr, ptr)'),
    X509_STORE_add_crl: number('int X509_STORE_add_crl(ptr, ptr)'),
    X509_STORE_set_flags: number('int X509_STORE_set_flags(ptr, unsigned long)'),
    X509_VERIFY_PARAM_set_auth_level: number('void X509_VERIFY_PARAM_set_auth_level(ptr, int)'),
    X509_CRL_free: number('void X509_CRL_free(ptr)'),
    X509_free: number('void X509_free(ptr)'),
    EVP_PKEY_free: number('void EVP_PKEY_free(ptr)'),
    TLS_server_method: number('ptr TLS_server_method()'),
    SSL_CTX_new: number('ptr SSL_CTX_new(ptr)'),
    SSL_CTX_free: number('void SSL_CTX_free(ptr)'),
    SSL_CTX_ctrl: number('long SSL_CTX_ctrl(ptr, int, long, ptr)'),
    SSL_CTX_callback_ctrl: number('long SSL_CTX_callback_ctrl(ptr, int, ptr)'),
    SSL_CTX_set_options: number('void SSL_CTX_set_options(ptr, uint64_t)'),
    SSL_CTX_set_cipher_list: number('int SSL_CTX_set_cipher_list(ptr, const char *)'),
    SSL_CTX_set_ciphersuites: number('int SSL_CTX_set_ciphersuites(ptr, const char *)'),
    SSL_CTX_set_num_tickets: number('int SSL_CTX_set_num_tickets(ptr, size_t)'),
    SSL_CTX_use_certificate: number('int SSL_CTX_use_certificate(ptr, ptr)'),
    SSL_CTX_use_PrivateKey: number('int SSL_CTX_use_PrivateKey(ptr, ptr)'),
    SSL_CTX_set_alpn_select_cb: number('void SSL_CTX_set_alpn_select_cb(ptr, ptr, ptr)'),
    SSL_CTX_set_keylog_callback: number('void SSL_CTX_set_keylog_callback(ptr, ptr)'),
    SSL_CTX_ctrl_text: number('long SSL_CTX_ctrl(ptr, int, long, const char *)'),
    SSL_CTX_set_ex_data: number('int SSL_CTX_set_ex_data(ptr, int, ptr)'),
    SSL_CTX_get_ex_data: number('ptr SSL_CTX_get_ex_data(ptr, int)'),
    SSL_CTX_set_session_id_context: number('int SSL_CTX_set_session_id_context(ptr, const char *, uint32_t)'),
    SSL_CTX_set_timeout: number('long SSL_CTX_set_timeout(ptr, long)'),
    SSL_CTX_sess_set_get_cb: number('void SSL_CTX_sess_set_get_cb(ptr, ptr)'),
    SSL_CTX_sess_set_new_cb: number('void SSL_CTX_sess_set_new_cb(ptr, ptr)'),
    SSL_CTX_set0_tmp_dh_pkey: number('int SSL_CTX_set0_tmp_dh_pkey(ptr, ptr)'),
    SSL_CTX_set_verify: number('void SSL_CTX_set_verify(ptr, int, ptr)'),
    SSL_CTX_get0_param: number('ptr SSL_CTX_get0_param(ptr)'),
    SSL_CTX_get_security_level: number('int SSL_CTX_get_security_level(ptr)'),
    SSL_CTX_set_security_level: number('void SSL_CTX_set_security_level(ptr, int)'),
    SSL_CTX_set_session_ticket_cb: number('int SSL_CTX_set_session_ticket_cb(ptr, ptr, ptr, ptr)'),
    SSL_SESSION_get0_hostname: text('SSL_SESSION_get0_hostname(ptr)'),
    SSL_SESSION_free: number('void SSL_SESSION_free(ptr)'),
    SSL_CTX_get_cert_store: number('ptr SSL_CTX_get_cert_store(ptr)'),
    SSL_CTX_add_client_CA: number('int SSL_CTX_add_client_CA(ptr, ptr)'),
    d2i_SSL_SESSION: number('ptr d2i_SSL_SESSION(ptr, void *, long)'),
    i2d_SSL_SESSION: number('int i2d_SSL_SESSION(ptr, void *)'),
    SSL_select_next_proto: number('int SSL_select_next_proto(ptr, ptr, ptr, uint32_t, ptr, uint32_t)'),
    SSL_new: number('ptr SSL_new(ptr)'),
    SSL_free: number('void SSL_free(ptr)'),
    SSL_set_bio: number('void SSL_set_bio(ptr, ptr, ptr)'),
    SSL_set_accept_state: number('void SSL_set_accept_state(ptr)'),
    SSL_get_SSL_CTX: number('ptr SSL_get_SSL_CTX(ptr)'),
    SSL_get_certificate: number('ptr SSL_get_certificate(ptr)'),
    SSL_get_verify_mode: number('int SSL_get_verify_mode(ptr)'),
    SSL_version: number('int SSL_version(ptr)'),
    SSL_ctrl: number('long SSL_ctrl(ptr, int, long, ptr)'),
    SSL_read: number('int SSL_read(ptr, ptr, int)'),
    SSL_write: number('int SSL_write(ptr, void *, int)'),
    SSL_get_error: number('int SSL_get_error(ptr, int)'),
    SSL_shutdown: number('int SSL_shutdown(ptr)'),
    SSL_set_shutdown: number('void SSL_set_shutdown(ptr, int)'),
    SSL_do_handshake: number('int SSL_do_handshake(ptr)'),
    SSL_has_pending: number('int SSL_has_pending(ptr)'),
    SSL_get0_alpn_selected: number('void SSL_get0_alpn_selected(ptr, void *, void *)'),
    SSL_get_servername: text('SSL_get_servername(ptr, int)'),
    SSL_get_version: text('SSL_get_version(ptr)'),
    SSL_get_current_cipher: number('ptr SSL_get_current_cipher(ptr)'),
    SSL_CIPHER_get_name: text('SSL_CIPHER_get_name(ptr)'),
    SSL_CIPHER_get_bits: number('int SSL_CIPHER_get_bits(ptr, ptr)'),
    SSL_CIPHER_get_protocol_id: number('uint16_t SSL_CIPHER_get_protocol_id(ptr)'),
    SSL_SESSION_get_max_fragment_length: number('uint8_t SSL_SESSION_get_max_fragment_length(ptr)'),
    SSL_session_reused: number('int SSL_session_reused(ptr)'),
    SSL_get_session: number('ptr SSL_get_session(ptr)'),
    SSL_SESSION_get_id: number('ptr SSL_SESSION_get_id(ptr, void *)'),
  };
}
