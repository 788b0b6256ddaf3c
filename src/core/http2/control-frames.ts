// What the frames that carry no request do to a connection: window updates, resets, priorities, settings, pings and
// GOAWAY (RFC 9113 section 6).
import { RESET_COST } from '../multiplex/flood-guard.js';
import type { Http2Connection } from './connection.js';
import { FLOW_CONTROL_ERROR, Http2Error, PROTOCOL_ERROR } from './errors.js';
import * as frames from './frames.js';
import { MAX_31_BITS, type Priority, read31, readPriority } from './frames.js';
import { checkIncrement, widenWindow } from './send-window.js';
import { Stream } from './stream.js';

/** A window update below this many bytes counts towards a flood. */
const SMALL_INCREMENT = 64;

export class ControlFrames {
  /** The connection sends its settings as it is made. */
  private readonly settingsSentAt = performance.now();

  constructor(private readonly connection: Http2Connection) {}

  onControlFrame(type: number, flags: number, id: number, buffer: Buffer, start: number, end: number): void {
    const { connection } = this;
    if (type === frames.WINDOW_UPDATE) return this.onWindowUpdate(id, read31(buffer, start));
    if (type === frames.RST_STREAM) return this.onReset(connection.find(id));
    connection.guard.spend(1, 'control frames');
    if (type === frames.PRIORITY) {
      this.onPriority(id, readPriority(buffer, start));
    } else if (type === frames.PRIORITY_UPDATE) {
      connection.priorities.onUpdate(connection.lastClientId, buffer, start, end);
    } else if (type === frames.SETTINGS && (flags & frames.ACK) === 0) {
      this.onSettings(buffer, start, end);
    } else if (type === frames.SETTINGS) {
      connection.context.roundTrip ??= Math.round(1000 * (performance.now() - this.settingsSentAt));
    } else if (type === frames.PING) {
      if ((flags & frames.ACK) === 0) connection.writer.frame(frames.PING, frames.ACK, 0, buffer.subarray(start, end));
      else connection.onPingAcknowledged(buffer, start, end);
    } else if (type === frames.GOAWAY) {
      connection.peer.enablePush = false;
    }
  }

  private onReset(stream: Stream | undefined): void {
    const { connection } = this;
    connection.guard.spend(stream === undefined || stream.answered ? 1 : RESET_COST, 'stream resets');
    if (stream !== undefined) connection.closeStream(stream, true);
  }

  private onPriority(id: number, priority: Priority): void {
    const { connection } = this;
    if (priority.parent === id) {
      if (connection.streams.has(id)) return connection.onStreamError(id, PROTOCOL_ERROR);
      throw new Http2Error(PROTOCOL_ERROR, 'a stream that depends on itself');
    }
    connection.priorities.onPriority(id, connection.streams.get(id), priority);
  }

  private onSettings(buffer: Buffer, start: number, end: number): void {
    const { connection } = this;
    const change = connection.peer.apply(buffer, start, end);
    connection.writer.frame(frames.SETTINGS, frames.ACK, 0, Buffer.alloc(0));
    connection.priorities.extensible ||= connection.peer.noTree;
    if (change === 0) return;
    for (const stream of connection.streams.values()) {
      stream.sendWindow = widenWindow(stream.sendWindow, change);
      connection.sender.scheduler.deactivate(stream);
      connection.sender.list(stream);
    }
  }

  private onWindowUpdate(id: number, increment: number): void {
    const { connection } = this;
    if (increment < SMALL_INCREMENT) connection.guard.spend(1, 'tiny window updates');
    if (id === 0) {
      connection.sender.window = widenWindow(connection.sender.window, checkIncrement(increment));
      return;
    }
    const stream = connection.find(id);
    if (stream === undefined) return;
    if (increment === 0) return connection.onStreamError(id, PROTOCOL_ERROR);
    if (stream.sendWindow + increment > MAX_31_BITS) return connection.onStreamError(id, FLOW_CONTROL_ERROR);
    stream.sendWindow += increment;
    connection.sender.list(stream);
  }
}
