// The small frames that must reach the peer, and are sent again if they are lost: RFC 9000 section 13.3. Each is
// written with the values of that moment, and one that no longer matters is left out.
import type { Connection } from './connection.js';
import type { SentPacket } from './recovery/sent-packet.js';
import type { Stream } from './streams/stream.js';
import * as frame from './wire/frame-types.js';
import { writeCounted } from './wire/header.js';
import { writeVarint } from './wire/varint.js';

/** No notice is longer. The longest is a NEW_TOKEN. */
export const NOTICE_ROOM = 64;

/** A frame about a stream, a connection ID or a limit. */
export class Notice {
  next: Notice | null = null;

  constructor(
    readonly type: number,
    readonly stream: Stream | null,
    readonly value: number,
  ) {}
}

export class Notices {
  /** A bit for each type of frame that is due, of those of which one says all. */
  private raised = 0;
  private first: Notice | null = null;
  private last: Notice | null = null;
  /** For NEW_TOKEN. */
  token: Buffer | null = null;

  constructor(private readonly connection: Connection) {}

  get waiting(): boolean {
    return this.raised !== 0 || this.first !== null;
  }

  /** For PING, NEW_TOKEN, MAX_DATA, MAX_STREAMS and HANDSHAKE_DONE. */
  raise(type: number): void {
    this.raised |= 1 << type;
    this.connection.wake();
  }

  add(type: number, stream: Stream | null, value: number): void {
    if (!this.connection.open) return;
    this.enqueue(new Notice(type, stream, value));
    this.connection.wake();
  }

  /** Writes frames from `at` to `end` at most, and returns the offset after them. */
  writeFrames(buffer: Buffer, at: number, end: number, packet: SentPacket): number {
    while (this.raised !== 0 && end - at >= NOTICE_ROOM) {
      const type = 31 - Math.clz32(this.raised);
      this.raised ^= 1 << type;
      packet.raised |= 1 << type;
      buffer[at] = type;
      at = this.writeRaised(buffer, at + 1, type);
    }
    while (this.first !== null && end - at >= NOTICE_ROOM) {
      const notice = this.first;
      this.first = notice.next;
      if (this.first === null) this.last = null;
      const after = this.writeFields(buffer, at + 1, notice);
      if (after < 0) continue;
      buffer[at] = notice.type;
      at = after;
      notice.next = packet.notices;
      packet.notices = notice;
    }
    return at;
  }

  onAcked(packet: SentPacket): void {
    for (let notice = packet.notices; notice !== null; notice = notice.next) {
      if (notice.type === frame.RESET_STREAM) notice.stream?.onResetAcked();
      else if (notice.type === frame.RETIRE_CONNECTION_ID) this.connection.peerIds.onRetirementAcked();
    }
  }

  onLost(packet: SentPacket): void {
    this.raised |= packet.raised;
    packet.raised = 0;
    while (packet.notices !== null) {
      const notice = packet.notices;
      packet.notices = notice.next;
      if (notice.type === frame.MAX_STREAM_DATA) notice.stream?.queueLimit();
      else this.enqueue(notice);
    }
  }

  private enqueue(notice: Notice): void {
    notice.next = null;
    if (this.last === null) this.first = notice;
    else this.last.next = notice;
    this.last = notice;
  }

  private writeRaised(buffer: Buffer, at: number, type: number): number {
    const { streams } = this.connection;
    switch (type) {
      case frame.MAX_DATA:
        return writeVarint(buffer, at, streams.raiseDataLimit());
      case frame.MAX_STREAMS_BIDI:
      case frame.MAX_STREAMS_UNI:
        return writeVarint(buffer, at, streams.raiseStreamLimit(type - frame.MAX_STREAMS_BIDI));
      case frame.NEW_TOKEN:
        return writeCounted(buffer, at, this.token as Buffer);
      default:
        return at;
    }
  }

  /** Returns -1 if the frame is no longer needed. */
  private writeFields(buffer: Buffer, at: number, { type, stream, value }: Notice): number {
    const { streams, outflow, localIds } = this.connection;
    if (stream !== null) {
      at = writeVarint(buffer, at, stream.id);
      if (type === frame.RESET_STREAM) return writeVarint(buffer, writeVarint(buffer, at, value), stream.sent);
      if (type === frame.MAX_STREAM_DATA) value = stream.raiseLimit();
      else if (type === frame.STOP_SENDING ? !stream.expectsMore : stream.abandoned || stream.sendLimit > value)
        return -1;
      return value < 0 ? -1 : writeVarint(buffer, at, value);
    }
    if (type === frame.NEW_CONNECTION_ID) return localIds.writeOffer(buffer, at, value);
    if (type === frame.RETIRE_CONNECTION_ID) return writeVarint(buffer, at, value);
    const limit = type === frame.DATA_BLOCKED ? outflow.limit : streams.allowed(type - frame.STREAMS_BLOCKED_BIDI);
    return limit > value ? -1 : writeVarint(buffer, at, value);
  }
}
