// The frames of the peer's control stream (RFC 9114 section 6.2.1). Neither of our roles takes part in server push.
import type { FloodGuard } from '../multiplex/flood-guard.js';
import { MAX_PRIORITY_FIELD } from '../multiplex/priority-field.js';
import { FRAME_UNEXPECTED, Http3Error, ID_ERROR, MISSING_SETTINGS, refuseExcess } from './errors.js';
import { FrameReader } from './frame-reader.js';
import * as frames from './frames.js';
import { Payload, isKnownFrame } from './frames.js';
import type { Session } from './session.js';
import { readSettings } from './settings.js';

const MAX_CONTROL_FRAME = 4096;
const FROM_SERVERS = [frames.CANCEL_PUSH, frames.GOAWAY];
const FROM_CLIENTS = [...FROM_SERVERS, frames.MAX_PUSH_ID, frames.PRIORITY_UPDATE, frames.PUSH_PRIORITY_UPDATE];

export class ControlReader extends FrameReader {
  private maxPushId = 0n;
  private goAwayId: bigint | null = null;

  constructor(private readonly session: Session) {
    super();
  }

  protected get guard(): FloodGuard {
    return this.session.guard;
  }

  read(buffer: Buffer, start: number, end: number): void {
    this.readFrames(buffer, start, end);
  }

  protected onFrameStart(type: number, length: number): void {
    const { peer, role } = this.session;
    if (peer === null && type !== frames.SETTINGS)
      throw new Http3Error(MISSING_SETTINGS, 'a control stream that does not begin with SETTINGS');
    if (!isKnownFrame(type)) return;
    if (peer !== null && !(role === 'server' ? FROM_CLIENTS : FROM_SERVERS).includes(type))
      throw new Http3Error(FRAME_UNEXPECTED, `a frame of type ${type} on the control stream`);
    if (length > MAX_CONTROL_FRAME) refuseExcess('a control frame that is too long');
    this.guard.spend(1, 'control frames');
  }

  protected onPayload(type: number, buffer: Buffer, start: number, end: number): void {
    const payload = new Payload(buffer, start, end);
    if (type === frames.SETTINGS) return this.session.onSettings(readSettings(payload));
    if (type === frames.GOAWAY) return this.onGoAway(payload.onlyInteger());
    if (type === frames.MAX_PUSH_ID) return this.onMaxPushId(payload.onlyInteger());
    if (type === frames.PRIORITY_UPDATE) {
      const id = requestStreamId(payload.integer());
      return this.session.owner.onPriorityUpdate?.(id, payload.text(MAX_PRIORITY_FIELD));
    }
    throw new Http3Error(ID_ERROR, `a frame about the push ${payload.integer()}, which was never promised`);
  }

  /** A server's names a request stream, and a client's names a push. */
  private onGoAway(id: bigint): void {
    if (this.goAwayId !== null && id > this.goAwayId) throw new Http3Error(ID_ERROR, 'a GOAWAY that raises its ID');
    this.goAwayId = id;
    if (this.session.role === 'client') this.session.owner.onGoAway?.(requestStreamId(id));
  }

  private onMaxPushId(id: bigint): void {
    if (id < this.maxPushId) throw new Http3Error(ID_ERROR, 'a MAX_PUSH_ID that lowers its ID');
    this.maxPushId = id;
  }
}

function requestStreamId(id: bigint): number {
  if (id % 4n !== 0n) throw new Http3Error(ID_ERROR, `the stream ${id} carries no request`);
  return Number(id);
}
