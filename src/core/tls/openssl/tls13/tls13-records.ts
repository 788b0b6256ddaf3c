// TLS 1.3's records after the handshake (RFC 8446 sections 4.6.3, 5 and 6). OpenSSL's own layer allocates twice and
// copies twice for each record, which costs more than encrypting a small response.
import { PartialUnit } from '../../../net/partial-unit.js';
import { AddressMemo } from '../../../system/address-memo.js';
import { monotonic } from '../../../system/turn.js';
import type { OpenSsl } from '../openssl.js';
import { RECORD, type Records, WRITE_SLICE } from '../records.js';
import { HEADER, TAG } from './aead.js';
import type { TrafficKey } from './traffic-key.js';

const [ALERT, HANDSHAKE, DATA] = [21, 22, 23];
const [WARNING, FATAL] = [1, 2];
const [
  CLOSE_NOTIFY,
  UNEXPECTED_MESSAGE,
  BAD_RECORD_MAC,
  RECORD_OVERFLOW,
  ILLEGAL_PARAMETER,
  DECODE_ERROR,
  USER_CANCELED,
] = [0, 10, 20, 22, 47, 50, 90];
/** A KeyUpdate, but for its last byte, which is 1 if the peer is to update too. */
const KEY_UPDATE = [24, 0, 0, 1];
/** AES-GCM is safe for 2^24.5 records under one key (section 5.5). */
const RECORDS_FOR_A_KEY = 2 ** 24;
/**
 * Records that carry no data, such as key updates, cost us more than the client. This many may come in a row within so
 * many milliseconds.
 */
const [MAX_IDLE_RECORDS, IDLE_WINDOW] = [32, 1000];

/** What the connections of a process share. */
export class Tls13Buffers {
  readonly plainAddress: number;
  /** Room for a slice in records of a kilobyte, and a few messages. */
  readonly sealed: Buffer = Buffer.allocUnsafeSlow(WRITE_SLICE + RECORD);
  readonly sealedAddress: number;
  sealedLength = 0;
  readonly input: AddressMemo;
  readonly output: AddressMemo;

  constructor(
    ssl: OpenSsl,
    readonly plain: Buffer,
  ) {
    this.plainAddress = ssl.addressOf(plain);
    this.sealedAddress = ssl.addressOf(this.sealed);
    this.input = new AddressMemo(ssl.addressOf);
    this.output = new AddressMemo(ssl.addressOf);
  }
}

export class Tls13Records implements Records {
  readonly plain: Buffer;
  readonly sealed: Buffer;
  ended = false;
  error: Error | null = null;
  /** The beginning of a record. */
  private partial: PartialUnit | null = null;
  private idleRecords = 0;
  private idleSince = 0;
  /** How much of a KeyUpdate has come. It may be split over records. */
  private updateRead = 0;
  private updateOwed = false;
  private writeEnded = false;

  /** It takes both keys over, started. */
  constructor(
    private readonly shared: Tls13Buffers,
    private readonly reading: TrafficKey,
    private readonly writing: TrafficKey,
  ) {
    this.plain = shared.plain;
    this.sealed = shared.sealed;
  }

  open(buffer: Buffer, start: number, end: number): number {
    let at = start;
    let length = 0;
    const { partial } = this;
    while (partial !== null && this.error === null) {
      const wanted = partial.length < HEADER ? HEADER : this.sizeOf(partial.buffer, 0);
      if (partial.length === wanted) {
        this.partial = null;
        length = this.openRecord(partial.buffer, 0, wanted, 0);
        partial.clear();
        break;
      }
      if (at === end || this.error !== null) return 0;
      at = partial.fillTo(wanted, buffer, at, end);
    }
    while (at < end && this.error === null && !this.ended) {
      const size = end - at < HEADER ? HEADER : this.sizeOf(buffer, at);
      if (size > end - at) (this.partial = new PartialUnit()).append(buffer, at, end);
      else if (this.error === null) length += this.openRecord(buffer, at, size, length);
      at += size;
    }
    return length;
  }

  seal(data: Buffer, start: number, end: number, recordSize: number): void {
    if (end > data.length) throw new RangeError('the data to seal runs past its buffer');
    for (let at = start; at < end; at += recordSize) {
      if (this.updateOwed || this.writing.sequence >= RECORDS_FOR_A_KEY) this.updateOwnKey();
      this.sealRecord(DATA, data, at, Math.min(recordSize, end - at));
    }
  }

  sealCloseNotify(): void {
    this.sealAlert(WARNING, CLOSE_NOTIFY);
  }

  takeSealed(): number {
    const { sealedLength } = this.shared;
    this.shared.sealedLength = 0;
    return sealedLength;
  }

  free(): void {
    this.reading.free();
    this.writing.free();
  }

  /** The size of a whole record, from its header. A header that is refused gives 0. */
  private sizeOf(buffer: Buffer, at: number): number {
    const length = (buffer[at + 3] << 8) | buffer[at + 4];
    if (buffer[at] !== DATA) return this.refuse(UNEXPECTED_MESSAGE, 'a record that is not encrypted');
    if (length > RECORD + 1 + TAG) return this.refuse(RECORD_OVERFLOW, 'a record that is too long');
    return length <= TAG ? this.refuse(BAD_RECORD_MAC, 'a record that is too short') : HEADER + length;
  }

  /** Returns the bytes of data that it has put at `offset` in `plain`. */
  private openRecord(buffer: Buffer, at: number, size: number, offset: number): number {
    const { shared, plain } = this;
    const inner = size - HEADER - TAG;
    if (at + size > buffer.length || offset + inner > plain.length)
      throw new RangeError('a record runs past its buffer');
    if (!this.reading.open(shared.input.of(buffer) + at, inner, shared.plainAddress + offset))
      return this.refuse(BAD_RECORD_MAC, 'a record that does not decrypt');
    // The type is the last byte that is not padding.
    let end = offset + inner - 1;
    while (end > offset && plain[end] === 0) end--;
    const type = plain[end];
    if (this.updateRead > 0 && type !== HANDSHAKE)
      return this.refuse(UNEXPECTED_MESSAGE, 'a record inside a handshake message');
    if (type === DATA && end > offset) {
      this.idleRecords = 0;
      return end - offset;
    }
    if (type === ALERT && end > offset) this.onAlert(plain.subarray(offset, end));
    else if (type === HANDSHAKE && end > offset) this.onHandshake(plain.subarray(offset, end));
    else if (type !== DATA) this.refuse(UNEXPECTED_MESSAGE, 'a record that is empty, or of an unknown type');
    if (this.error === null && !this.ended) this.countIdleRecord();
    return 0;
  }

  private countIdleRecord(): void {
    if (monotonic() - this.idleSince > IDLE_WINDOW) this.idleRecords = 0;
    if (this.idleRecords++ === 0) this.idleSince = monotonic();
    if (this.idleRecords > MAX_IDLE_RECORDS) this.refuse(UNEXPECTED_MESSAGE, 'too many records without data');
  }

  private onAlert(alert: Buffer): void {
    if (alert.length !== 2) this.refuse(DECODE_ERROR, 'a malformed alert');
    else if (alert[1] === CLOSE_NOTIFY) this.ended = true;
    else if (alert[1] !== USER_CANCELED) this.error = new Error(`TLS: the client sent alert ${alert[1]}`);
  }

  /** We never ask for a certificate after the handshake, so KeyUpdate is the only message that a client may send. */
  private onHandshake(fragment: Buffer): void {
    let at = 0;
    for (; at < fragment.length && this.updateRead < KEY_UPDATE.length; at++, this.updateRead++) {
      if (fragment[at] !== KEY_UPDATE[this.updateRead])
        return void this.refuse(
          this.updateRead === 0 ? UNEXPECTED_MESSAGE : DECODE_ERROR,
          'a handshake message that is no key update',
        );
    }
    if (at === fragment.length) return;
    if (at + 1 < fragment.length)
      return void this.refuse(UNEXPECTED_MESSAGE, 'a key update that does not end its record');
    if (fragment[at] > 1) return void this.refuse(ILLEGAL_PARAMETER, 'a malformed key update');
    // Our own KeyUpdate is sent with our next data, so that many requests for one get a single answer.
    this.updateOwed ||= fragment[at] === 1;
    this.updateRead = 0;
    this.reading.update();
  }

  private updateOwnKey(): void {
    this.updateOwed = false;
    this.sealRecord(HANDSHAKE, Buffer.from([...KEY_UPDATE, 0]), 0, KEY_UPDATE.length + 1);
    this.writing.update();
  }

  private refuse(alert: number, what: string): 0 {
    this.sealAlert(FATAL, alert);
    this.error = new Error(`TLS: the client sent ${what}`);
    return 0;
  }

  private sealAlert(level: number, description: number): void {
    if (!this.writeEnded) this.sealRecord(ALERT, Buffer.from([level, description]), 0, 2);
    this.writeEnded = true;
  }

  private sealRecord(type: number, data: Buffer, from: number, length: number): void {
    const { shared, sealed } = this;
    const at = shared.sealedLength;
    const size = length + 1 + TAG;
    if (at + HEADER + size > sealed.length) throw new RangeError('the sealed records run past their buffer');
    sealed[at] = DATA;
    sealed[at + 1] = sealed[at + 2] = 3;
    sealed[at + 3] = size >> 8;
    sealed[at + 4] = size;
    this.writing.seal(shared.sealedAddress + at, shared.output.of(data) + from, length, type);
    shared.sealedLength = at + HEADER + size;
  }
}
