// Builds an SSL_CTX. The numbers are OpenSSL 3's, from ssl.h, where they hide behind macros.
import type { ContextSpec } from '../backend.js';
import { type TlsVersion, WITHOUT_RSA_EXCHANGE } from '../options.js';
import type { Resumption } from '../protocol.js';
import type { Identity } from '../supplies.js';
import type { HandshakeCallbacks } from './callbacks.js';
import { type OpenSsl, takeError, withPem } from './openssl.js';
import type { RemoteKeys } from './remote-keys.js';

export interface OpenSslContext {
  address: number;
  /** By the address of each leaf certificate, of which we hold a reference. */
  leaves: Map<number, Identity>;
}

type Callbacks = HandshakeCallbacks['pointers'];

const VERSIONS: Record<TlsVersion, number> = { 'TLSv1': 0x301, 'TLSv1.1': 0x302, 'TLSv1.2': 0x303, 'TLSv1.3': 0x304 };
const CTRL_MODE = 33;
const CTRL_SET_CACHE_MODE = 44;
const CTRL_SET_SERVERNAME_CALLBACK = 53;
const CTRL_SET_STATUS_CALLBACK = 63;
const CTRL_SET_TICKET_KEY_CALLBACK = 72;
const CTRL_SET_CHAIN = 88;
const CTRL_ADD_CHAIN_CERT = 89;
const CTRL_SET_GROUPS_LIST = 92;
const CTRL_SET_MIN_VERSION = 123;
const CTRL_SET_MAX_VERSION = 124;
const MODE_NO_AUTO_CHAIN = 0x8;
const MODE_RELEASE_BUFFERS = 0x10;
const [CACHE_OFF, CACHE_EXTERNAL] = [0, 0x382];
const OP_NO_TICKET = 1 << 14;
const OP_NO_COMPRESSION = 1 << 17;
const OP_PRIORITIZE_CHACHA = 1 << 21;
const OP_CIPHER_SERVER_PREFERENCE = 1 << 22;
const OP_NO_RENEGOTIATION = 1 << 30;
const VERIFY_DEMAND_CERTIFICATE = 3;
/** X509_V_FLAG_CRL_CHECK and X509_V_FLAG_CRL_CHECK_ALL. */
const CHECK_WHOLE_CHAIN_FOR_REVOCATION = 0xc;

export function createOpenSslContext(
  ssl: OpenSsl,
  spec: ContextSpec,
  resumption: Resumption,
  callbacks: Callbacks,
  remoteKeys: RemoteKeys | null,
): OpenSslContext {
  const { options, identities, clientCa, groups } = spec;
  const context = ssl.SSL_CTX_new(ssl.TLS_server_method());
  const leaves = new Map<number, Identity>();
  try {
    const preference = options.serverChoosesCipher ? OP_CIPHER_SERVER_PREFERENCE | OP_PRIORITIZE_CHACHA : 0;
    ssl.SSL_CTX_set_options(context, OP_NO_COMPRESSION | OP_NO_RENEGOTIATION | preference);
    ssl.SSL_CTX_ctrl(context, CTRL_MODE, MODE_NO_AUTO_CHAIN | MODE_RELEASE_BUFFERS, 0);
    ssl.SSL_CTX_ctrl(context, CTRL_SET_MIN_VERSION, VERSIONS[options.minVersion], 0);
    ssl.SSL_CTX_ctrl(context, CTRL_SET_MAX_VERSION, VERSIONS[options.maxVersion], 0);
    ssl.SSL_CTX_callback_ctrl(context, CTRL_SET_SERVERNAME_CALLBACK, callbacks.serverName);
    ssl.SSL_CTX_callback_ctrl(context, CTRL_SET_STATUS_CALLBACK, callbacks.staple);
    ssl.SSL_CTX_set_alpn_select_cb(context, callbacks.alpn, 0);
    ssl.SSL_CTX_set_keylog_callback(context, callbacks.keyLog);
    setResumption(ssl, context, spec.sessionScope, resumption, callbacks);
    const ciphers =
      options.ciphers + (identities.some(({ key }) => typeof key === 'number') ? WITHOUT_RSA_EXCHANGE : '');
    if (ssl.SSL_CTX_set_cipher_list(context, ciphers) !== 1) throw takeError(ssl, 'cipher-suite');
    if (spec.legacy) allowLegacyHandshakes(ssl, context);
    if (ssl.SSL_CTX_set_ciphersuites(context, options.tls13Ciphers.join(':')) !== 1)
      throw takeError(ssl, 'cipher-suite-tls1.3');
    if (groups !== null && ssl.SSL_CTX_ctrl_text(context, CTRL_SET_GROUPS_LIST, 0, groups) !== 1)
      throw takeError(ssl, 'key-exchange-tls1.3');
    if (options.dhParameters !== null) setDhParameters(ssl, context, options.dhParameters);
    if (clientCa !== null) demandCertificate(ssl, context, clientCa);
    for (const list of spec.clientCrls) addRevocationList(ssl, context, list);
    // If two identities have the same kind of key, OpenSSL keeps the one added last, so they are added in reverse.
    for (const identity of identities.toReversed()) addIdentity(ssl, context, identity, leaves, remoteKeys);
    return { address: context, leaves };
  } catch (error) {
    for (const leaf of leaves.keys()) ssl.X509_free(leaf);
    ssl.SSL_CTX_free(context);
    throw error;
  }
}

function setResumption(
  ssl: OpenSsl,
  context: number,
  scope: string,
  { tickets, cache, lifetime }: Resumption,
  callbacks: Callbacks,
): void {
  ssl.SSL_CTX_set_session_id_context(context, scope, scope.length);
  ssl.SSL_CTX_set_timeout(context, lifetime);
  ssl.SSL_CTX_set_num_tickets(context, tickets ? 1 : 0);
  if (tickets) {
    ssl.SSL_CTX_callback_ctrl(context, CTRL_SET_TICKET_KEY_CALLBACK, callbacks.ticket);
    ssl.SSL_CTX_set_session_ticket_cb(context, 0, callbacks.judgeTicket, 0);
  } else {
    ssl.SSL_CTX_set_options(context, OP_NO_TICKET);
  }
  ssl.SSL_CTX_ctrl(context, CTRL_SET_CACHE_MODE, cache ? CACHE_EXTERNAL : CACHE_OFF, 0);
  if (!cache) return;
  ssl.SSL_CTX_sess_set_get_cb(context, callbacks.findSession);
  ssl.SSL_CTX_sess_set_new_cb(context, callbacks.saveSession);
}

/**
 * Certificates are verified at the handshake's security level unless they have one of their own, so they keep the
 * present one.
 */
function allowLegacyHandshakes(ssl: OpenSsl, context: number): void {
  ssl.X509_VERIFY_PARAM_set_auth_level(ssl.SSL_CTX_get0_param(context), ssl.SSL_CTX_get_security_level(context));
  ssl.SSL_CTX_set_security_level(context, 0);
}

function setDhParameters(ssl: OpenSsl, context: number, pem: string): void {
  const parameters = withPem(ssl, pem, (bio) => ssl.PEM_read_bio_Parameters(bio, 0));
  if (parameters !== 0 && ssl.SSL_CTX_set0_tmp_dh_pkey(context, parameters) === 1) return;
  ssl.EVP_PKEY_free(parameters);
  throw takeError(ssl, 'dh-file');
}

function demandCertificate(ssl: OpenSsl, context: number, authorities: string): void {
  ssl.SSL_CTX_set_verify(context, VERIFY_DEMAND_CERTIFICATE, 0);
  forEachCertificate(ssl, authorities, (authority) => {
    const added =
      ssl.X509_STORE_add_cert(ssl.SSL_CTX_get_cert_store(context), authority) === 1 &&
      ssl.SSL_CTX_add_client_CA(context, authority) === 1;
    ssl.X509_free(authority);
    if (!added) throw takeError(ssl, 'client-ca-file');
  });
}

function addRevocationList(ssl: OpenSsl, context: number, pem: string): void {
  const store = ssl.SSL_CTX_get_cert_store(context);
  const list = withPem(ssl, pem, (bio) => ssl.PEM_read_bio_X509_CRL(bio, 0, 0, ''));
  const added =
    list !== 0 &&
    ssl.X509_STORE_add_crl(store, list) === 1 &&
    ssl.X509_STORE_set_flags(store, CHECK_WHOLE_CHAIN_FOR_REVOCATION) === 1;
  ssl.X509_CRL_free(list);
  if (!added) throw takeError(ssl, 'client-crl-file');
}

/** The empty pass phrase keeps OpenSSL from asking for one on the terminal. */
function addIdentity(
  ssl: OpenSsl,
  context: number,
  identity: Identity,
  leaves: Map<number, Identity>,
  remoteKeys: RemoteKeys | null,
): void {
  let leaf = 0;
  forEachCertificate(ssl, identity.certificate, (certificate) => {
    if (leaf === 0) {
      leaves.set((leaf = certificate), identity);
      if (ssl.SSL_CTX_use_certificate(context, leaf) !== 1) throw takeError(ssl, 'certificate-file');
      ssl.SSL_CTX_ctrl(context, CTRL_SET_CHAIN, 0, 0);
    } else if (ssl.SSL_CTX_ctrl(context, CTRL_ADD_CHAIN_CERT, 0, certificate) !== 1) {
      ssl.X509_free(certificate);
      throw takeError(ssl, 'certificate-file');
    }
  });
  const { key: given } = identity;
  const key =
    typeof given === 'number'
      ? (remoteKeys?.(leaf, given) ?? 0)
      : withPem(ssl, given, (bio) => ssl.PEM_read_bio_PrivateKey(bio, 0, 0, ''));
  const used = key !== 0 && ssl.SSL_CTX_use_PrivateKey(context, key) === 1;
  ssl.EVP_PKEY_free(key);
  if (!used) throw takeError(ssl, 'key-file');
}

/** `take` owns each certificate. */
export function forEachCertificate(ssl: OpenSsl, pem: string, take: (certificate: number) => void): void {
  withPem(ssl, pem, (bio) => {
    const read = (): number => ssl.PEM_read_bio_X509_AUX(bio, 0, 0, '');
    for (let next = read(); next !== 0; next = read()) take(next);
  });
  // OpenSSL queues an error when it reaches the end of the PEM text, which is expected here.
  ssl.ERR_clear_error();
}
