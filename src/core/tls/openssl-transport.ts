// TLS over any Transport, by calling OpenSSL. Every connection shares one BIO for input and one for output, so an idle one
// holds no buffers. The rule that makes this safe: both BIOs are empty whenever control leaves this file.
import type { Endpoint, Pace, PacingPolicy, TlsInfo, Transport, TransportSink } from '../net/transport.js';
import { type OpenSsl, takeError } from './openssl.js';

const RECORD = 16 * 1024;
const READ_SLICE = 128 * 1024;
const WRITE_SLICE = 256 * 1024;
/** Room for all that is written between two sends: a slice in the smallest records that a client can ask for, or a handshake. */
const RING = 1024 * 1024;
/** A record is of no use until all of it has come, so while the congestion window is small each fits in one packet. */
const SMALL_RECORD = 1360;
const SMALL_RECORDS_FOR = 32 * 1024;
const [BIO_RESET, BIO_PENDING] = [1, 10];
const SHOULD_RETRY = 8;
const ERROR_CLOSE_NOTIFY = 6;
const SHUT_BOTH_WAYS = 3;

export class SharedBuffers {
  /** Room for a slice, the record that it completes, and one more. */
  readonly plain: Buffer = Buffer.allocUnsafeSlow(READ_SLICE + 3 * RECORD);
  readonly plainAddress: number;
  readonly input: number;
  /** One end of a BIO pair, whose ring starts afresh each time that it is emptied. */
  readonly output: number;
  /** The ring itself, so that records are sent from where OpenSSL put them. */
  readonly sealed: Buffer;
  private readonly reader: number;
  private readonly pointer: Buffer = Buffer.allocUnsafeSlow(8);
  private readonly pointerAddress: number;

  constructor(readonly ssl: OpenSsl) {
    this.plainAddress = ssl.addressOf(this.plain);
    this.pointerAddress = ssl.addressOf(this.pointer);
    this.input = ssl.BIO_new(ssl.BIO_s_mem());
    const [output, reader] = [Buffer.alloc(8), Buffer.alloc(8)];
    if (ssl.BIO_new_bio_pair(output, RING, reader, RECORD) !== 1) throw takeError(ssl, 'TLS');
    this.output = Number(output.readBigUInt64LE());
    this.reader = Number(reader.readBigUInt64LE());
    ssl.BIO_write(this.output, output, 1);
    this.takeSealed();
    this.sealed = ssl.view(Number(this.pointer.readBigUInt64LE()), RING);
  }

  /** Empties the output. Returns how many bytes it had, which are in `sealed` until the next write. */
  takeSealed(): number {
    return this.ssl.BIO_nread(this.reader, this.pointerAddress, RING);
  }
}

export class OpenSslTransport implements Transport, TransportSink {
  sink: TransportSink;
  /** The SSL object; 0 once it is freed. */
  private session: number;
  private info: TlsInfo | null = null;
  private error: Error | null = null;
  /** Counted up to SMALL_RECORDS_FOR. */
  private sent = 0;
  private pacedFinely = false;
  private readEnded = false;
  private writeEnded = false;

  /** `ready` is cleared once the handshake is done. */
  constructor(private readonly shared: SharedBuffers, context: number, private readonly inner: Transport, private ready: ((protocol: string) => void) | null) {
    const { ssl, input, output } = shared;
    this.session = ssl.SSL_new(context);
    if (this.session === 0) throw takeError(ssl, 'TLS');
    ssl.BIO_up_ref(input);
    ssl.BIO_up_ref(output);
    ssl.SSL_set_bio(this.session, input, output);
    ssl.SSL_set_accept_state(this.session);
    this.sink = inner.sink;
    inner.sink = this;
  }

  get buffered(): number {
    return this.inner.buffered;
  }

  get fd(): number {
    return this.inner.fd;
  }

  write(data: Buffer, length: number, more: boolean = false): void {
    for (let at = 0; at < length && !this.writeEnded; ) {
      const small = this.pacedFinely || this.sent < SMALL_RECORDS_FOR;
      const written = this.shared.ssl.SSL_write(this.session, at === 0 ? data : data.subarray(at), Math.min(small ? SMALL_RECORD : WRITE_SLICE, length - at));
      at += written;
      if (this.sent < SMALL_RECORDS_FOR) this.sent += written;
      if (!small || written <= 0 || at === length || at % WRITE_SLICE < SMALL_RECORD) this.sendSealed(more);
      if (written <= 0) this.fail();
    }
  }

  pace(policy: PacingPolicy): Pace | null {
    const pace = this.inner.pace?.(policy) ?? null;
    this.pacedFinely = pace?.fine === true;
    return pace;
  }

  awaitDrain(): void {
    this.inner.awaitDrain();
  }

  pause(): void {
    this.inner.pause();
  }

  resume(): void {
    this.inner.resume();
  }

  end(): void {
    this.sendCloseNotify();
    if (this.readEnded) this.inner.close();
    else this.inner.end();
  }

  close(): void {
    this.sendCloseNotify();
    this.inner.close();
  }

  destroy(reset?: boolean): void {
    this.readEnded = this.writeEnded = true;
    this.inner.destroy(reset);
  }

  remote(): Endpoint {
    return this.inner.remote();
  }

  local(): Endpoint {
    return this.inner.local();
  }

  tls(): TlsInfo | null {
    if (this.info === null && this.session !== 0 && this.ready === null) this.info = describeSession(this.shared.ssl, this.session);
    return this.info;
  }

  onData(buffer: Buffer, start: number, end: number): void {
    for (let at = start; at < end && !this.readEnded; at += READ_SLICE) this.open(buffer.subarray(at, Math.min(end, at + READ_SLICE)));
  }

  onEnd(): void {
    if (this.readEnded) return;
    this.readEnded = true;
    this.sink.onEnd();
    if (this.writeEnded) this.inner.close();
  }

  onDrain(): void {
    this.sink.onDrain();
  }

  onClose(error: Error | null): void {
    const { ssl } = this.shared;
    this.readEnded = this.writeEnded = true;
    try {
      this.sink.onClose(this.error ?? error);
    } finally {
      // OpenSSL forgets the session of a connection that was not shut down, and most clients just leave.
      if (this.error === null) ssl.SSL_set_shutdown(this.session, SHUT_BOTH_WAYS);
      ssl.SSL_free(this.session);
      this.session = 0;
    }
  }

  /** Decrypts all of `sealed`, then delivers it. */
  private open(sealed: Buffer): void {
    const { ssl, input, plain, plainAddress } = this.shared;
    const { session } = this;
    let length = 0;
    let result: number;
    ssl.BIO_write(input, sealed, sealed.length);
    do {
      result = ssl.SSL_read(session, plainAddress + length, plain.length - length);
      if (result > 0) length += result;
    } while (result > 0 && ssl.BIO_ctrl(input, BIO_PENDING, 0, 0) > 0);
    // Only a read that found the BIO empty sets this flag. SSL_want also says "read" after a bad record in a handshake.
    const stopped = result <= 0 && ssl.BIO_test_flags(input, SHOULD_RETRY) === 0;
    if (stopped) ssl.BIO_ctrl(input, BIO_RESET, 0, 0);
    this.sendSealed();
    if (stopped && ssl.SSL_get_error(session, result) !== ERROR_CLOSE_NOTIFY) return this.fail();
    const { ready } = this;
    if (ready !== null && ssl.SSL_is_init_finished(session) === 1) {
      this.ready = null;
      ready(selectedProtocol(ssl, session));
    }
    if (length > 0 && !this.readEnded) this.sink.onData(plain, 0, length);
    if (stopped) this.onEnd();
  }

  private sendSealed(more: boolean = false): void {
    const length = this.shared.takeSealed();
    if (length > 0) this.inner.write(this.shared.sealed, length, more);
  }

  private sendCloseNotify(): void {
    if (this.writeEnded) return;
    this.writeEnded = true;
    if (this.ready !== null) return;
    if (this.shared.ssl.SSL_shutdown(this.session) < 0) this.shared.ssl.ERR_clear_error();
    this.sendSealed(true);
  }

  private fail(): void {
    this.error = takeError(this.shared.ssl, 'TLS');
    this.destroy();
  }
}

const pointer = Buffer.alloc(8);
const size = Buffer.alloc(4);

function selectedProtocol(ssl: OpenSsl, session: number): string {
  ssl.SSL_get0_alpn_selected(session, pointer, size);
  return copyOut(ssl, Number(pointer.readBigUInt64LE()), size.readUInt32LE()).toString('latin1');
}

function describeSession(ssl: OpenSsl, session: number): TlsInfo {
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

function copyOut(ssl: OpenSsl, address: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  if (length > 0) ssl.memcpy(bytes, address, length);
  return bytes;
}
