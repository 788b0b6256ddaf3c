// The quick way for bulk data. Packets that each carry the next bytes of one stream, and nothing else, are written as a
// run: the limits are checked once, one record stands for them all, and the bytes are encrypted from where they lie.
import { type SealingKey, TAG_LENGTH } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import { SentPacket } from './recovery/sent-packet.js';
import { small } from './small.js';
import type { Space } from './space.js';
import type { Stream } from './streams/stream.js';
import { STREAM, STREAM_OFFSET } from './wire/frame-types.js';
import { writeShortHeader } from './wire/header.js';
import { varintSize, writeVarint } from './wire/varint.js';

/** The bytes that a frame's head covers for a moment. */
const covered = new Uint8Array(1 + 8 + 8);

/**
 * Writes up to `most` packets of `size` bytes each at `start`, and returns their record. Returns null if fewer than two
 * could be written that way. Their headers have yet to be protected.
 */
export function writeRun(
  connection: Connection,
  space: Space,
  buffer: Buffer,
  start: number,
  size: number,
  most: number,
): SentPacket | null {
  const { outflow, paths, phases } = connection;
  const next = outflow.nextForRun();
  if (next === null) return null;
  const { id, sendLimit } = next.stream as Stream;
  const destination = paths.current.peerId.bytes;
  const first = space.nextNumber;
  const numberLength = space.numberLength(most);
  const head = 1 + varintSize(id) + varintSize(next.offset);
  const payload = size - (1 + destination.length + numberLength) - TAG_LENGTH;
  const stride = payload - head;
  // A stream's last byte goes the ordinary way, which marks it.
  const available = Math.min(next.length - (next.last ? 1 : 0), sendLimit - next.offset, outflow.credit);
  const count = small(Math.min(most, available / stride));
  const uniform = varintSize(next.offset + count * stride) === varintSize(next.offset);
  if (count < 2 || next.start < head || !uniform) return null;

  const piece = outflow.takeForRun(count * stride);
  const source = piece.block.buffer;
  const key = space.sealing as SealingKey;
  for (let i = 0; i < count; i++) {
    const at = start + i * size;
    const numberAt = writeShortHeader(buffer, at, phases.bit, destination, first + i, numberLength);
    // The frame's head is put just before its data, over bytes that may be needed again.
    const from = piece.start + i * stride - head;
    for (let j = 0; j < head; j++) covered[j] = source[from + j];
    source[from] = STREAM | STREAM_OFFSET;
    writeVarint(source, writeVarint(source, from + 1, id), piece.offset + i * stride);
    key.sealFrom(source, from, buffer, at, numberAt, at + size - TAG_LENGTH, first + i);
    for (let j = 0; j < head; j++) source[from + j] = covered[j];
  }
  space.nextNumber += count;
  connection.counters.packetsSent += count;
  const run = new SentPacket();
  run.number = first;
  run.count = count;
  run.size = size;
  run.sentAt = connection.endpoint.now;
  run.addPiece(piece);
  connection.recovery.onSent(space, run);
  return run;
}
