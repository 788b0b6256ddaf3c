// Builds an SSL_CTX. The numbers are OpenSSL 3's, from ssl.h, where they hide behind macros.
import { type OpenSsl, takeError } from './openssl.js';
import { type TlsIdentity, type TlsOptions, type TlsVersion, cipherListOf } from './options.js';

export interface ContextCallbacks {
  serverName: number;
  alpn: number;
}

const VERSIONS: Record<TlsVersion, number> = { 'TLSv1': 0x301, 'TLSv1.1': 0x302, 'TLSv1.2': 0x303, 'TLSv1.3': 0x304 };
const CTRL_MODE = 33;
const CTRL_SET_SERVERNAME_CALLBACK = 53;
const CTRL_ADD_CHAIN_CERT = 89;
const CTRL_SET_MIN_VERSION = 123;
const CTRL_SET_MAX_VERSION = 124;
const MODE_NO_AUTO_CHAIN = 0x8;
const MODE_RELEASE_BUFFERS = 0x10;
const OP_NO_COMPRESSION = 1 << 17;
const OP_PRIORITIZE_CHACHA = 1 << 21;
const OP_CIPHER_SERVER_PREFERENCE = 1 << 22;
const OP_NO_RENEGOTIATION = 1 << 30;

export function createOpenSslContext(ssl: OpenSsl, options: TlsOptions, callbacks: ContextCallbacks): number {
  const context = ssl.SSL_CTX_new(ssl.TLS_server_method());
  try {
    const preference = options.serverChoosesCipher ? OP_CIPHER_SERVER_PREFERENCE | OP_PRIORITIZE_CHACHA : 0;
    ssl.SSL_CTX_set_options(context, OP_NO_COMPRESSION | OP_NO_RENEGOTIATION | preference);
    ssl.SSL_CTX_ctrl(context, CTRL_MODE, MODE_NO_AUTO_CHAIN | MODE_RELEASE_BUFFERS, 0);
    ssl.SSL_CTX_ctrl(context, CTRL_SET_MIN_VERSION, VERSIONS[options.minVersion], 0);
    ssl.SSL_CTX_ctrl(context, CTRL_SET_MAX_VERSION, VERSIONS[options.maxVersion], 0);
    ssl.SSL_CTX_set_num_tickets(context, 1);
    ssl.SSL_CTX_callback_ctrl(context, CTRL_SET_SERVERNAME_CALLBACK, callbacks.serverName);
    ssl.SSL_CTX_set_alpn_select_cb(context, callbacks.alpn, 0);
    if (ssl.SSL_CTX_set_cipher_list(context, cipherListOf(options)) !== 1) throw takeError(ssl, 'cipher-suite');
    if (ssl.SSL_CTX_set_ciphersuites(context, options.tls13Ciphers.join(':')) !== 1) throw takeError(ssl, 'cipher-suite-tls1.3');
    for (const identity of options.identities) addIdentity(ssl, context, identity);
    return context;
  } catch (error) {
    ssl.SSL_CTX_free(context);
    throw error;
  }
}

/** The empty pass phrase keeps OpenSSL from asking for one on the terminal. */
function addIdentity(ssl: OpenSsl, context: number, identity: TlsIdentity): void {
  withPem(ssl, identity.certificate, (bio) => {
    const leaf = ssl.PEM_read_bio_X509(bio, 0, 0, '');
    const used = leaf !== 0 && ssl.SSL_CTX_use_certificate(context, leaf) === 1;
    ssl.X509_free(leaf);
    if (!used) throw takeError(ssl, identity.certificateFile);
    for (let link = ssl.PEM_read_bio_X509(bio, 0, 0, ''); link !== 0; link = ssl.PEM_read_bio_X509(bio, 0, 0, '')) {
      if (ssl.SSL_CTX_ctrl(context, CTRL_ADD_CHAIN_CERT, 0, link) !== 1) throw takeError(ssl, identity.certificateFile);
    }
    // Reaching the end of the chain counts as an error.
    ssl.ERR_clear_error();
  });
  withPem(ssl, identity.key, (bio) => {
    const key = ssl.PEM_read_bio_PrivateKey(bio, 0, 0, '');
    const used = key !== 0 && ssl.SSL_CTX_use_PrivateKey(context, key) === 1;
    ssl.EVP_PKEY_free(key);
    if (!used) throw takeError(ssl, identity.keyFile);
  });
}

function withPem(ssl: OpenSsl, pem: string, use: (bio: number) => void): void {
  const bio = ssl.BIO_new(ssl.BIO_s_mem());
  const bytes = Buffer.from(pem);
  try {
    ssl.BIO_write(bio, bytes, bytes.length);
    use(bio);
  } finally {
    ssl.BIO_free(bio);
  }
}
