import { FLOW_CONTROL_ERROR, Http2Error, PROTOCOL_ERROR } from './errors.js';
import * as frames from './frames.js';
import type { HpackEncoder } from './hpack/encoder.js';
import { DEFAULT_TABLE_SIZE } from './hpack/static-table.js';

/** What the other side has announced (RFC 9113 section 6.5.2). */
export class PeerSettings {
  enablePush = true;
  noTree = false;
  tableSize: number = DEFAULT_TABLE_SIZE;
  maxFrameSize: number = frames.FRAME_SIZE;
  maxStreams: number = frames.MAX_31_BITS;
  maxHeadSize = Infinity;
  initialWindow: number = frames.DEFAULT_WINDOW;

  constructor(private readonly encoder: HpackEncoder) {}

  /** Applies a SETTINGS payload, and returns how much every stream's send window changes. */
  apply(buffer: Buffer, start: number, end: number): number {
    const before = this.initialWindow;
    for (let at = start; at + 6 <= end; at += 6) this.set(buffer.readUInt16BE(at), buffer.readUInt32BE(at + 2));
    return this.initialWindow - before;
  }

  private set(id: number, value: number): void {
    if (id === frames.HEADER_TABLE_SIZE) {
      this.tableSize = value;
      this.encoder.setLimit(value);
    } else if (id === frames.ENABLE_PUSH) {
      if (value > 1) throw new Http2Error(PROTOCOL_ERROR, 'an invalid SETTINGS_ENABLE_PUSH');
      this.enablePush = value === 1;
    } else if (id === frames.MAX_CONCURRENT_STREAMS) {
      this.maxStreams = Math.min(value, frames.MAX_31_BITS);
    } else if (id === frames.INITIAL_WINDOW_SIZE) {
      if (value > frames.MAX_31_BITS)
        throw new Http2Error(FLOW_CONTROL_ERROR, 'an invalid SETTINGS_INITIAL_WINDOW_SIZE');
      this.initialWindow = value;
    } else if (id === frames.MAX_FRAME_SIZE) {
      if (value < frames.FRAME_SIZE || value > 0xffffff)
        throw new Http2Error(PROTOCOL_ERROR, 'an invalid SETTINGS_MAX_FRAME_SIZE');
      this.maxFrameSize = value;
    } else if (id === frames.MAX_HEADER_LIST_SIZE) {
      this.maxHeadSize = value;
    } else if (id === frames.NO_RFC7540_PRIORITIES) {
      if (value > 1) throw new Http2Error(PROTOCOL_ERROR, 'an invalid SETTINGS_NO_RFC7540_PRIORITIES');
      this.noTree = value === 1;
    }
  }
}
