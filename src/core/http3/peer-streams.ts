// The unidirectional streams that the peer opens (RFC 9114 section 6.2): its control stream, and QPACK's two.
import type { QuicStream, StreamSink } from '../quic/application.js';
import { ControlReader } from './control-reader.js';
import { CLOSED_CRITICAL_STREAM, Http3Error, ID_ERROR, STREAM_CREATION_ERROR } from './errors.js';
import { CONTROL_STREAM, DECODER_STREAM, PUSH_STREAM, Payload } from './frames.js';
import type { Session } from './session.js';

export class PeerStream implements StreamSink {
  /** It is -1 until the stream's type has come, and for a type that we do not know. */
  private type = -1;
  private readonly typeBytes: number[] = [];
  private control: ControlReader | null = null;

  constructor(
    private readonly session: Session,
    private readonly stream: QuicStream,
  ) {}

  onData(buffer: Buffer, start: number, end: number, last: boolean): void {
    const { session } = this;
    if (session.closed) return;
    this.stream.consume(end - start);
    try {
      const at = this.type === -1 ? this.readType(buffer, start, end) : start;
      if (this.type === -1) return;
      if (this.control !== null) this.control.read(buffer, at, end);
      else if (this.type === DECODER_STREAM) session.onDecoderStream(buffer, at, end);
      else session.onEncoderStream(buffer, at, end);
      if (last) this.onReset();
    } catch (error) {
      session.fail(error);
    }
  }

  /** A stream may end before its type has come, which is no error. */
  onReset(): void {
    if (this.type !== -1) this.session.fail(new Http3Error(CLOSED_CRITICAL_STREAM, 'a critical stream has ended'));
  }

  onStopSending(): void {}

  onWindow(): void {}

  onClose(): void {}

  /** Returns the offset after what it has read. */
  private readType(buffer: Buffer, start: number, end: number): number {
    const { typeBytes } = this;
    for (let at = start; at < end;) {
      typeBytes.push(buffer[at++]);
      if (typeBytes.length < 1 << (typeBytes[0] >> 6)) continue;
      this.onType(Number(new Payload(Buffer.from(typeBytes), 0, typeBytes.length).integer()));
      return at;
    }
    return end;
  }

  private onType(type: number): void {
    const { session } = this;
    if (type > DECODER_STREAM) return this.stream.stopSending(STREAM_CREATION_ERROR);
    if (type === PUSH_STREAM)
      throw new Http3Error(session.role === 'server' ? STREAM_CREATION_ERROR : ID_ERROR, 'a push that was not allowed');
    if ((session.peerStreamTypes & (1 << type)) !== 0)
      throw new Http3Error(STREAM_CREATION_ERROR, `a second stream of type ${type}`);
    session.peerStreamTypes |= 1 << type;
    this.type = type;
    if (type === CONTROL_STREAM) this.control = new ControlReader(session);
  }
}
