// What the frames that carry no response do to a client's connection: window updates, resets, settings, pings and GOAWAY
// (RFC 9113 section 6).
import { Http2Error, NO_ERROR, PROTOCOL_ERROR, REFUSED_STREAM, describeCode } from '../../http2/errors.js';
import * as frames from '../../http2/frames.js';
import { read31 } from '../../http2/frames.js';
import { checkIncrement, widenWindow } from '../../http2/send-window.js';
import { ClientError, StreamReset } from '../client-error.js';
import type { Session } from './session.js';

/** The most of a GOAWAY's own text that goes into a message. */
const MAX_REASON = 100;

export function onControlFrame(
  session: Session,
  type: number,
  flags: number,
  id: number,
  buffer: Buffer,
  start: number,
  end: number,
): void {
  if (type === frames.WINDOW_UPDATE) return onWindowUpdate(session, id, read31(buffer, start));
  if (type === frames.RST_STREAM) return onReset(session, id, buffer.readUInt32BE(start));
  session.guard.spend(1, 'control frames');
  if (type === frames.GOAWAY) onGoAway(session, buffer, start, end);
  else if ((flags & frames.ACK) !== 0) return;
  else if (type === frames.SETTINGS) onSettings(session, buffer, start, end);
  else if (type === frames.PING) session.writer.frame(frames.PING, frames.ACK, 0, buffer.subarray(start, end));
}

function onWindowUpdate(session: Session, id: number, increment: number): void {
  const { sender } = session;
  if (id === 0) {
    sender.window = widenWindow(sender.window, checkIncrement(increment));
    return sender.wake();
  }
  const stream = session.find(id);
  if (stream === undefined) return;
  if (increment === 0) return stream.refuse(PROTOCOL_ERROR, 'it came with a window update of 0');
  stream.sendWindow = widenWindow(stream.sendWindow, increment);
  if (stream.upload !== null && stream.upload.pending > 0) sender.enqueue(stream.upload);
}

function onReset(session: Session, id: number, code: number): void {
  const stream = session.find(id);
  if (stream === undefined) return;
  session.remove(stream);
  // A refusal promises that the request was not run (RFC 9113 section 8.7), unless a response has shown otherwise.
  if (code !== REFUSED_STREAM || stream.status >= 200)
    return stream.onFailure(new StreamReset(session.server, describeCode(code)));
  stream.avoids = session;
  stream.onFailure(new ClientError('going-away', session.server, 'it refused the stream'));
}

function onSettings(session: Session, buffer: Buffer, start: number, end: number): void {
  const change = session.peer.apply(buffer, start, end);
  session.writer.frame(frames.SETTINGS, frames.ACK, 0, Buffer.alloc(0));
  session.greeted = true;
  if (change === 0) return;
  for (const stream of session.streams.values()) {
    stream.sendWindow = widenWindow(stream.sendWindow, change);
    if (stream.upload !== null && stream.upload.pending > 0) session.sender.enqueue(stream.upload);
  }
}

/** The streams above the last one that the frame names were not run, and never will be (RFC 9113 section 6.8). */
function onGoAway(session: Session, buffer: Buffer, start: number, end: number): void {
  const [lastRun, code] = [read31(buffer, start), buffer.readUInt32BE(start + 4)];
  const reason = buffer.toString('latin1', start + 8, Math.min(end, start + 8 + MAX_REASON)).replace(/[^ -~]/g, '?');
  if (code !== NO_ERROR) session.farewell = describeCode(code) + (reason === '' ? '' : ` (${reason})`);
  session.retire();
  for (const stream of session.streams.values()) {
    if (stream.session !== session || (stream.id <= lastRun && stream.headBytes > 0)) continue;
    if (stream.status >= 200) throw new Http2Error(PROTOCOL_ERROR, 'a GOAWAY that disowns a stream it has answered');
    session.remove(stream);
    stream.onFailure(new ClientError('going-away', session.server, 'it sent GOAWAY before it took the request'));
  }
}
