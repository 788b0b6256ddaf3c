// HTTP/3 on a stand-in for QUIC, so that input can be cut anywhere and the order of events chosen.
import { Http3Connection } from '../../dist/core/http3/connection.js';
import { scriptedContext, turn } from './engine.js';
import { feed } from './fuzz.js';

const SETTINGS = {
  idleTimeout: 60_000,
  shutdownTimeout: 0,
  maxStreams: 10,
  inputWindow: 100_000,
  wideStreams: 1,
  decoderTableCapacity: 200,
  encoderTableCapacity: 200,
  encoderRefines: true,
};

/** `firstIds` are those of our own first bidirectional and unidirectional streams. */
export function fakeQuic(firstIds) {
  const streams = new Map();
  const quic = {
    streams,
    closedWith: null,
    closesWith: null,
    pulling: false,
    handshakeComplete: true,
    room: 3000,
    awaitRoom: () => (quic.pulling = true),
    openStream: (unidirectional) => add((firstIds[Number(unidirectional)] += 4) - 4),
    close: (code) => (quic.closedWith ??= code),
    closeWhenAcked: (code) => (quic.closesWith = code),
    pings: 0,
    ping: () => quic.pings++,
    /** The peer does something on a stream, which it opens if need be. */
    act(id, event) {
      turn(() => {
        if (!streams.has(id) && quic.closedWith === null) quic.sink.onStream(add(id));
        if (quic.closedWith === null) event(streams.get(id));
      });
      while (quic.pulling && quic.closedWith === null) turn(() => ((quic.pulling = false), quic.sink.onPull()));
    },
    deliver(id, input, lengths, ends) {
      const take = (buffer, start, end, last = false) =>
        quic.act(id, (stream) => {
          if (stream.finished) return;
          stream.held += end - start;
          stream.finished = last;
          stream.sink.onData(buffer, start, end, last);
        });
      let left = input.length;
      feed(input, lengths, (buffer, start, end) =>
        take(buffer, start, end, (left -= end - start) === 0 && ends === 'with the data'),
      );
      if (ends !== 'never') take(input, 0, 0, true);
    },
  };
  function add(id) {
    const stream = {
      id,
      window: 100_000,
      written: [],
      held: 0,
      finished: false,
      outcome: null,
      reserve: (size) => ((stream.buffer = Buffer.alloc(size + 1)), 1),
      commit: (length, last) => stream.write(stream.buffer, 1, 1 + length, last),
      write(source, start, end, last) {
        if (end > source.length) throw new Error('more was written than was reserved');
        if (stream.outcome !== null) return;
        stream.written.push(Buffer.from(source.subarray(start, end)));
        if (last) stream.outcome = 'ended';
      },
      consume(length) {
        if ((stream.held -= length) < 0) throw new Error('more was consumed than was delivered');
      },
      widenWindow() {},
      reset: (code) => (stream.outcome ??= code),
      stopSending: () => Object.assign(stream, { finished: true, held: 0 }),
    };
    return streams.set(id, stream).get(id);
  }
  return quic;
}

/** The server's engine, before the application of engine.js. */
export function runHttp3Engine(settings = {}) {
  const { context, requests, answerWaiting } = scriptedContext();
  const chosen = { ...SETTINGS, ...settings };
  const quic = Object.assign(fakeQuic([1, 3]), { idleTimeout: chosen.idleTimeout });
  turn(() => new Http3Connection(quic, context, chosen));
  return { quic, requests, answerWaiting, close: () => turn(() => quic.sink.onClose({})) };
}
