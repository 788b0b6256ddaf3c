// The functions that OpenSSL calls during a handshake. A C callback is never freed, so every context shares these.
import { randomFillSync } from 'node:crypto';
import { fault } from '../../system/turn.js';
import { ALPN_PROTOCOLS, LEGACY_ALPN_PROTOCOLS } from '../options.js';
import { type Identity, type Supplies, stapleOf } from '../supplies.js';
import type { OpenSsl } from './openssl.js';
import type { SharedBuffers } from './session.js';

const [EXTENSION_OK, EXTENSION_FATAL, EXTENSION_DECLINED] = [0, 2, 3];
const [TICKET_UNKNOWN, TICKET_OK, TICKET_RENEW, TICKET_ERROR] = [0, 1, 2, -1];
/** OpenSSL's SSL_TICKET_SUCCESS and SSL_TICKET_SUCCESS_RENEW, and the SSL_TICKET_RETURN values that answer them. */
const [DECRYPTED, DECRYPTED_RENEW] = [5, 6];
const [ABORT, IGNORE_AND_RENEW, USE, USE_AND_RENEW] = [0, 2, 3, 4];
const NEGOTIATED = 1;
const [TLS12, TLS13] = [0x303, 0x304];
const CTRL_SET_OCSP_RESPONSE = 71;
const [KEY_NAME, IV] = [16, 16];

export class HandshakeCallbacks {
  /** The servers of this process. A context's application data is its key in here. */
  readonly servers = new Map<number, Supplies>();
  /** By the address of the leaf certificate. */
  readonly identities = new Map<number, Identity>();
  /** The cached session that the hello now being read names. */
  offeredSession: Buffer | null = null;
  /** The SNI name of that hello, which OpenSSL reads only after it has found the session. */
  offeredName = '';
  readonly pointers: Record<
    'serverName' | 'alpn' | 'staple' | 'ticket' | 'judgeTicket' | 'findSession' | 'saveSession' | 'keyLog',
    number
  >;

  /** OpenSSL keeps a pointer into these lists, so they must not move. */
  private readonly protocols = encodeProtocols(ALPN_PROTOCOLS);
  private readonly legacyProtocols = encodeProtocols(LEGACY_ALPN_PROTOCOLS);
  private readonly algorithms = new Map<string, number>();
  private readonly scratch = Buffer.alloc(8);
  private readonly keyName = Buffer.alloc(KEY_NAME);
  private readonly random = Buffer.allocUnsafeSlow(256 * IV);
  private randomUsed = this.random.length;

  constructor(
    private readonly ssl: OpenSsl,
    private readonly shared: SharedBuffers,
  ) {
    const register = (definition: string, onFault: number, run: (...values: number[]) => number): number =>
      ssl.callback(definition, (...values: number[]) => {
        try {
          return run.apply(this, values);
        } catch (error) {
          fault(error);
          return onFault;
        }
      });
    this.pointers = {
      // The server name has already chosen the context, but OpenSSL stores it in the session only if this callback
      // acknowledges it.
      serverName: register('int ServerName(ptr, ptr, ptr)', EXTENSION_OK, () => EXTENSION_OK),
      alpn: register('int SelectProtocol(ptr, ptr, ptr, ptr, uint32_t, ptr)', EXTENSION_FATAL, this.selectProtocol),
      staple: register('int Staple(ptr, ptr)', EXTENSION_DECLINED, this.staple),
      ticket: register('int TicketKey(ptr, ptr, ptr, ptr, ptr, int)', TICKET_ERROR, this.setTicketKey),
      judgeTicket: register('int JudgeTicket(ptr, ptr, ptr, size_t, int, ptr)', ABORT, this.judgeTicket),
      findSession: register('ptr FindSession(ptr, ptr, int, ptr)', 0, this.findSession),
      saveSession: register('int SaveSession(ptr, ptr)', 0, this.saveSession),
      keyLog: register('void KeyLog(ptr, ptr)', 0, this.logKey),
    };
  }

  /** With no protocol in common, OpenSSL sends the alert no_application_protocol: RFC 7301 section 3.2. */
  private selectProtocol(
    session: number,
    out: number,
    outLength: number,
    offered: number,
    offeredLength: number,
  ): number {
    const { ssl } = this;
    const protocols = ssl.SSL_version(session) < TLS12 ? this.legacyProtocols : this.protocols;
    const result = ssl.SSL_select_next_proto(
      out,
      outLength,
      ssl.addressOf(protocols),
      protocols.length,
      offered,
      offeredLength,
    );
    return result === NEGOTIATED ? EXTENSION_OK : EXTENSION_FATAL;
  }

  private staple(session: number): number {
    const { ssl } = this;
    const response = stapleOf(this.identities.get(ssl.SSL_get_certificate(session)));
    if (response === null) return EXTENSION_DECLINED;
    ssl.SSL_ctrl(session, CTRL_SET_OCSP_RESPONSE, response.length, ssl.CRYPTO_memdup(response, response.length, '', 0));
    return EXTENSION_OK;
  }

  private setTicketKey(
    session: number,
    name: number,
    iv: number,
    cipher: number,
    mac: number,
    sealing: number,
  ): number {
    const { ssl, keyName } = this;
    const { tickets } = this.suppliesOf(session);
    if (!sealing) ssl.memcpy(keyName, name, KEY_NAME);
    const key = sealing ? tickets.current() : tickets.find(keyName.toString('hex'));
    if (key === undefined) return TICKET_UNKNOWN;
    if (sealing) {
      ssl.copyIn(name, key.name, KEY_NAME);
      ssl.copyIn(iv, this.nextIv(), IV);
    }
    if (
      ssl.EVP_CipherInit_ex(cipher, this.algorithm(key.cipher, ssl.EVP_CIPHER_fetch), 0, key.cipherKey, iv, sealing) !==
      1
    )
      return TICKET_ERROR;
    if (ssl.HMAC_Init_ex(mac, key.macKey, key.macKey.length, this.algorithm(key.hash, ssl.EVP_MD_fetch), 0) !== 1)
      return TICKET_ERROR;
    // A session that stands for a client certificate is not renewed, so that the certificate is checked again within
    // one lifetime.
    if (sealing || ssl.SSL_get_verify_mode(session) !== 0) return TICKET_OK;
    // A TLS 1.3 client uses each ticket once: RFC 8446 appendix C.4.
    return ssl.SSL_version(session) === TLS13 || key !== tickets.current() ? TICKET_RENEW : TICKET_OK;
  }

  private judgeTicket(
    _session: number,
    offered: number,
    _keyName: number,
    _keyNameLength: number,
    status: number,
  ): number {
    if (status !== DECRYPTED && status !== DECRYPTED_RENEW) return IGNORE_AND_RENEW;
    if (!this.hasSameName(offered)) return IGNORE_AND_RENEW;
    return status === DECRYPTED ? USE : USE_AND_RENEW;
  }

  /** A session resumes only under the name that it was made for: RFC 6066 section 3. */
  private hasSameName(offered: number): boolean {
    return (this.ssl.SSL_SESSION_get0_hostname(offered) ?? '').toLowerCase() === this.offeredName;
  }

  private findSession(_session: number, _id: number, _length: number, copy: number): number {
    const { ssl, scratch, offeredSession } = this;
    if (offeredSession === null) return 0;
    // Setting `copy` to 0 tells OpenSSL to take over our reference to the session, instead of adding one.
    ssl.copyIn(copy, scratch.fill(0), 4);
    const der = Buffer.allocUnsafeSlow(offeredSession.length).fill(offeredSession);
    const found = ssl.d2i_SSL_SESSION(0, this.pointerTo(der), der.length);
    der.fill(0);
    if (found !== 0 && this.hasSameName(found)) return found;
    ssl.SSL_SESSION_free(found);
    ssl.ERR_clear_error();
    return 0;
  }

  private saveSession(session: number, made: number): number {
    const { ssl, scratch } = this;
    if (ssl.SSL_version(session) === TLS13) return 0;
    const idAddress = ssl.SSL_SESSION_get_id(made, scratch);
    const id = Buffer.alloc(scratch.readUInt32LE());
    ssl.memcpy(id, idAddress, id.length);
    const der = Buffer.allocUnsafeSlow(ssl.i2d_SSL_SESSION(made, null));
    if (der.length > 0 && ssl.i2d_SSL_SESSION(made, this.pointerTo(der)) > 0)
      this.suppliesOf(session).saveSession(id, der);
    return 0;
  }

  private logKey(_session: number, line: number): number {
    this.shared.secrets?.note(this.ssl, line);
    return 0;
  }

  private suppliesOf(session: number): Supplies {
    return this.servers.get(this.ssl.SSL_CTX_get_ex_data(this.ssl.SSL_get_SSL_CTX(session), 0)) as Supplies;
  }

  private pointerTo(buffer: Buffer): Buffer {
    this.scratch.writeBigUInt64LE(BigInt(this.ssl.addressOf(buffer)));
    return this.scratch;
  }

  private algorithm(name: string, fetch: OpenSsl['EVP_MD_fetch']): number {
    let algorithm = this.algorithms.get(name);
    if (algorithm === undefined) this.algorithms.set(name, (algorithm = fetch(0, name, 0)));
    return algorithm;
  }

  private nextIv(): Buffer {
    if (this.randomUsed === this.random.length) {
      randomFillSync(this.random);
      this.randomUsed = 0;
    }
    return this.random.subarray(this.randomUsed, (this.randomUsed += IV));
  }
}

/** Each name follows its length: RFC 7301 section 3.1. */
export function encodeProtocols(names: string[]): Buffer {
  const wire = Buffer.from(names.map((name) => String.fromCharCode(name.length) + name).join(''));
  return Buffer.allocUnsafeSlow(wire.length).fill(wire);
}
