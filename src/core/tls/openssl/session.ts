// One SSL object: a handshake, and the records after it unless Tls13Records takes them over. Every session shares one
// BIO for input and one for output, so an idle one holds no buffers. The input is empty whenever control leaves this
// file.
import { getFips } from 'node:crypto';
import type { TlsInfo } from '../../http/connection-info.js';
import { type OpenSsl, takeError } from './openssl.js';
import { PLAIN_SIZE, RECORD, type Records } from './records.js';
import { describeSession, selectedProtocol } from './session-facts.js';
import { whyRecordsStayWithOpenSsl } from './tls13/eligibility.js';
import { Handover } from './tls13/handover.js';
import type { TrafficSecrets } from './tls13/secrets.js';
import { Tls13Buffers, Tls13Records } from './tls13/tls13-records.js';
import { findSuite } from './tls13/traffic-key.js';

/**
 * Room for all that is written between two sends: a slice in the smallest records that a client can ask for, or a
 * handshake.
 */
const RING = 1024 * 1024;
const [BIO_RESET, BIO_PENDING] = [1, 10];
const SHOULD_RETRY = 8;
const ERROR_CLOSE_NOTIFY = 6;
const SHUT_BOTH_WAYS = 3;
const LARGEST_FRAGMENT_CODE = 4;

export class SharedBuffers {
  readonly plain: Buffer = Buffer.allocUnsafeSlow(PLAIN_SIZE);
  readonly plainAddress: number;
  readonly input: number;
  /** One end of a BIO pair, whose ring starts afresh each time that it is emptied. */
  readonly output: number;
  /** The ring itself, so that records are sent from where OpenSSL put them. */
  readonly sealed: Buffer;
  /** Null if every connection's records stay with OpenSSL. */
  readonly tls13: Tls13Buffers | null;
  /** Those of the handshake that is running. */
  secrets: TrafficSecrets | null = null;
  private readonly ringAddress: number;
  private readonly reader: number;
  private readonly pointer: Buffer = Buffer.allocUnsafeSlow(8);
  private readonly pointerAddress: number;

  constructor(readonly ssl: OpenSsl) {
    this.plainAddress = ssl.addressOf(this.plain);
    this.pointerAddress = ssl.addressOf(this.pointer);
    this.tls13 = whyRecordsStayWithOpenSsl(ssl) === null ? new Tls13Buffers(ssl, this.plain) : null;
    this.input = ssl.BIO_new(ssl.BIO_s_mem());
    const [output, reader] = [Buffer.alloc(8), Buffer.alloc(8)];
    if (ssl.BIO_new_bio_pair(output, RING, reader, RECORD) !== 1) throw takeError(ssl, 'TLS');
    this.output = Number(output.readBigUInt64LE());
    this.reader = Number(reader.readBigUInt64LE());
    ssl.BIO_write(this.output, output, 1);
    ssl.BIO_nread(this.reader, this.pointerAddress, RING);
    this.ringAddress = this.pointedAt();
    this.sealed = ssl.view(this.ringAddress, RING);
  }

  /** Empties the output. Returns how many bytes it had, which are in `sealed` until the next write. */
  takeSealed(): number {
    const length = this.ssl.BIO_nread(this.reader, this.pointerAddress, RING);
    if (length <= 0) return 0;
    if (this.pointedAt() !== this.ringAddress)
      throw new Error("OpenSSL's output does not begin at the start of its buffer");
    return length;
  }

  private pointedAt(): number {
    return this.pointer.readUInt32LE(0) + this.pointer.readUInt32LE(4) * 2 ** 32;
  }
}

export class OpenSslSession implements Records {
  readonly plain: Buffer;
  readonly sealed: Buffer;
  ended = false;
  error: Error | null = null;
  established = false;
  /** The SSL object; 0 once it is freed. */
  private session: number;
  /** Null once it is settled that the records stay with OpenSSL. */
  private handover: Handover | null;

  constructor(
    private readonly shared: SharedBuffers,
    context: number,
  ) {
    const { ssl, input, output } = shared;
    this.plain = shared.plain;
    this.sealed = shared.sealed;
    // A program that uses the library can turn FIPS mode on at any time.
    this.handover = shared.tls13 !== null && getFips() === 0 ? new Handover() : null;
    this.session = ssl.SSL_new(context);
    if (this.session === 0) throw takeError(ssl, 'TLS');
    ssl.BIO_up_ref(input);
    ssl.BIO_up_ref(output);
    ssl.SSL_set_bio(this.session, input, output);
    ssl.SSL_set_accept_state(this.session);
  }

  /** Returns the offset of the first byte after the handshake, or `end`. */
  shakeHands(buffer: Buffer, start: number, end: number): number {
    const {
      shared,
      shared: { ssl, input },
    } = this;
    ssl.BIO_write(input, buffer.subarray(start, end), end - start);
    shared.secrets = this.handover?.secrets ?? null;
    const result = ssl.SSL_do_handshake(this.session);
    shared.secrets = null;
    this.established = result === 1;
    const unread = this.established ? ssl.BIO_ctrl(input, BIO_PENDING, 0, 0) : 0;
    if (unread > 0) ssl.BIO_ctrl(input, BIO_RESET, 0, 0);
    if (!this.established) this.checkStop(result);
    return end - unread;
  }

  /**
   * The layer for the records to come. Call it once, after taking the handshake's output; if it is another, this one is
   * freed.
   */
  handOver(): Records {
    const {
      session,
      handover,
      shared: { ssl, tls13 },
    } = this;
    if (handover === null || tls13 === null) return this;
    const suite = findSuite(ssl, ssl.SSL_CIPHER_get_protocol_id(ssl.SSL_get_current_cipher(session)));
    const fragmentCode = ssl.SSL_SESSION_get_max_fragment_length(ssl.SSL_get_session(session));
    const wantsShortRecords = fragmentCode > 0 && fragmentCode <= LARGEST_FRAGMENT_CODE;
    const keys =
      suite === null || wantsShortRecords || ssl.SSL_has_pending(session) !== 0 ? null : handover.takeKeys(ssl, suite);
    handover.secrets.wipe();
    this.handover = null;
    if (keys === null) return this;
    const records = new Tls13Records(tls13, keys.reading, keys.writing);
    try {
      keys.reading.start();
      keys.writing.start();
    } catch (error) {
      records.free();
      throw error;
    }
    this.free();
    return records;
  }

  /** The ALPN protocol, or ''. */
  protocol(): string {
    return selectedProtocol(this.shared.ssl, this.session);
  }

  describe(): TlsInfo {
    return describeSession(this.shared.ssl, this.session);
  }

  open(buffer: Buffer, start: number, end: number): number {
    const { ssl, input, plain, plainAddress } = this.shared;
    let length = 0;
    let result: number;
    ssl.BIO_write(input, buffer.subarray(start, end), end - start);
    do {
      result = ssl.SSL_read(this.session, plainAddress + length, plain.length - length);
      if (result > 0) length += result;
    } while (result > 0 && ssl.BIO_ctrl(input, BIO_PENDING, 0, 0) > 0);
    if (result <= 0) this.checkStop(result);
    return length;
  }

  seal(data: Buffer, start: number, end: number, recordSize: number): void {
    const { ssl } = this.shared;
    // OpenSSL splits data into full-size records by itself, so only smaller records need one write each.
    const step = recordSize < RECORD ? recordSize : end - start;
    for (let at = start; at < end && this.error === null; at += step) {
      if (ssl.SSL_write(this.session, at === 0 ? data : data.subarray(at), Math.min(step, end - at)) <= 0)
        this.error = takeError(ssl, 'TLS');
    }
  }

  sealCloseNotify(): void {
    if (this.established && this.shared.ssl.SSL_shutdown(this.session) < 0) this.shared.ssl.ERR_clear_error();
  }

  takeSealed(): number {
    const length = this.shared.takeSealed();
    this.handover?.noteOutput(this.sealed, length);
    return length;
  }

  free(): void {
    const { ssl } = this.shared;
    // OpenSSL forgets the session of a connection that was not shut down, and most clients just leave.
    if (this.error === null && this.session !== 0) ssl.SSL_set_shutdown(this.session, SHUT_BOTH_WAYS);
    ssl.SSL_free(this.session);
    this.session = 0;
    this.handover?.secrets.wipe();
  }

  /** A read has given `result` and no data: either it wants more input, or the connection is over. */
  private checkStop(result: number): void {
    const { ssl, input } = this.shared;
    // Only a read that found the BIO empty sets this flag. SSL_want also says "read" after a bad record in a handshake.
    if (ssl.BIO_test_flags(input, SHOULD_RETRY) !== 0) return;
    ssl.BIO_ctrl(input, BIO_RESET, 0, 0);
    if (ssl.SSL_get_error(this.session, result) === ERROR_CLOSE_NOTIFY) this.ended = true;
    else this.error = takeError(ssl, 'TLS');
  }
}
