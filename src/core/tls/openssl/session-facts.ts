// What a handshake has agreed on. `session` is the address of an SSL object.
import type { TlsInfo } from '../../http/connection-info.js';
import { type OpenSsl, copyOut } from './openssl.js';

const pointer = Buffer.alloc(8);
const size = Buffer.alloc(4);

/** The ALPN protocol, or ''. */
export function selectedProtocol(ssl: OpenSsl, session: number): string {
  ssl.SSL_get0_alpn_selected(session, pointer, size);
  return copyOut(ssl, Number(pointer.readBigUInt64LE()), size.readUInt32LE()).toString('latin1');
}

export function describeSession(ssl: OpenSsl, session: number): TlsInfo {
  const cipher = ssl.SSL_get_current_cipher(session);
  const id = ssl.SSL_SESSION_get_id(ssl.SSL_get_session(session), size);
  return {
    version: ssl.SSL_get_version(session) ?? '',
    cipher: ssl.SSL_CIPHER_get_name(cipher) ?? '',
    cipherBits: ssl.SSL_CIPHER_get_bits(cipher, 0),
    resumed: ssl.SSL_session_reused(session) === 1,
    sessionId: copyOut(ssl, id, size.readUInt32LE()).toString('base64'),
    serverName: (ssl.SSL_get_servername(session, 0) ?? '').toLowerCase(),
  };
}
