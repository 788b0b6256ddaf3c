// Generated input for both ends of HTTP/3, on a stand-in for QUIC that lets input be cut anywhere.
import test from 'ava';
import fc from 'fast-check';
import { Fields } from '../../dist/core/http/fields.js';
import { Http3Client } from '../../dist/core/http3/client/connection.js';
import { turn } from '../support/engine.js';
import { bytes, damaged, runs, splits } from '../support/fuzz.js';
import { fakeQuic, runHttp3Engine } from '../support/http3-engine.js';
import {
  CODES,
  frame,
  headers,
  hex,
  insertion,
  join,
  line,
  pseudo,
  requestFrame,
  summarise,
  varint,
} from '../support/http3-frames.js';

const octets = (...parts) => join(...parts).toString('latin1');
const ending = fc.constantFrom('with the data', 'afterwards');
const GREASE = frame(0x21 + 0x1f * 2 ** 40, 'grease');
const CONTROL = octets('\0', frame('SETTINGS', hex('01 4100 21 00')), frame('MAX_PUSH_ID', '\x05'), GREASE);
const INSERTIONS = octets(hex('02 3fa901'), insertion('x-first', '1'), insertion('x-second', '2'));

const upload = fc.record({
  size: fc.nat(9000),
  pieces: fc.array(fc.string({ maxLength: 80 }), { maxLength: 4 }),
  greased: fc.boolean(),
  usesTable: fc.boolean(),
  trailer: fc.boolean(),
});

function framesOf({ size, pieces, greased, usesTable, trailer }) {
  const head = pseudo(`/${size}`, 'POST');
  const parts = [
    usesTable ? frame('HEADERS', hex('0300'), head.map(line), hex('81 80')) : headers(head),
    ...pieces.map((piece) => frame('DATA', piece)),
    ...(trailer ? [headers([['x-sum', '7']])] : []),
  ];
  return join(greased ? [GREASE, ...parts.flatMap((part) => [part, GREASE])] : parts);
}

test('a request is served however its frames are split, and whether or not the table comes first', (t) => {
  const property = fc.property(upload, splits, ending, fc.boolean(), (given, lengths, ends, tableFirst) => {
    const { quic, requests, close } = runHttp3Engine();
    const steps = [
      () => quic.deliver(0, framesOf(given), lengths, ends),
      () => quic.deliver(6, bytes(INSERTIONS), lengths, 'never'),
    ];
    quic.deliver(2, bytes(CONTROL), lengths, 'never');
    for (const step of tableFirst ? steps.toReversed() : steps) step();
    const stream = quic.streams.get(0);
    t.like([quic, stream], [{ closedWith: null }, { outcome: 'ended', held: 0 }]);
    t.like(summarise(join(stream.written)), { status: 200, text: 'r'.repeat(given.size) });
    t.like(requests()[0], {
      body: given.pieces.join(''),
      fields: given.usesTable ? ['x-first', '1', 'x-first', 'x-second', '2', 'x-second'] : [],
      trailers: given.trailer ? ['x-sum', '7', 'x-sum'] : undefined,
      starts: 1,
      finishes: 1,
    });
    close();
  });
  fc.assert(property, runs(60));
});

const PIECES = ['\0\0', '\x01\0', '\x04\0', '\xff\xff\xff\xff', '\x07\x01\0'];
const update = frame('PRIORITY_UPDATE', varint(4), 'u=1');
const requestBytes = fc.oneof(
  upload.map((given) => octets(framesOf(given))),
  fc.constantFrom(
    ...['/5', '/later/9000'].map((path) => octets(requestFrame(path))),
    octets(requestFrame('/', 'POST', { 'content-length': '4', 'expect': '100-continue' }), frame('DATA', 'body')),
  ),
);
const sometimesDamaged = (valid) => fc.oneof({ weight: 3, arbitrary: valid }, damaged(valid, PIECES, 2));
const requestId = fc.constantFrom(0, 4, 8, 12);
const event = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(requestId, sometimesDamaged(requestBytes), fc.oneof(ending, fc.constant('never'))) },
  fc.tuple(fc.constant(2), sometimesDamaged(fc.constant(CONTROL + octets(update))), fc.constant('never')),
  fc.tuple(fc.constant(6), sometimesDamaged(fc.constant(INSERTIONS)), fc.constant('never')),
  fc.tuple(fc.constant(10), sometimesDamaged(fc.constant('\x03\x40')), fc.constant('never')),
  fc.tuple(requestId, fc.constant(null), fc.constantFrom('reset', 'stop', 'answer', 'drain')),
);

test('whatever a client sends, no request starts twice, each ends once, and nothing else is thrown', (t) => {
  const property = fc.property(fc.array(event, { maxLength: 12 }), splits, (events, lengths) => {
    const { quic, requests, answerWaiting, close } = runHttp3Engine();
    const acts = {
      reset: (stream) => stream.finished || (stream.stopSending(), stream.sink.onReset(0)),
      stop: (stream) => stream.outcome ?? (stream.reset(0), stream.sink.onStopSending(0)),
      answer: answerWaiting,
      drain: () => quic.sink.closeIfIdle() || quic.sink.drain(),
    };
    for (const [id, input, how] of events) {
      if (input === null) quic.act(id, acts[how]);
      else quic.deliver(id, bytes(input), lengths, how);
    }
    t.true(quic.closedWith === null || Object.values(CODES).includes(quic.closedWith));
    close();
    for (const { starts, finishes } of requests()) t.true(starts <= 1 && finishes === 1);
  });
  fc.assert(property, runs(250));
});

test('whatever a server answers, the client reports one outcome, and the same however it is split', (t) => {
  const status = (code, ...fields) => headers([[':status', code], ...fields]);
  const answers = [
    octets(status('103'), status('200', ['content-length', '4']), frame('DATA', 'body'), headers([['a', 'b']])),
    octets(GREASE, status('204')),
  ];
  const property = fc.property(
    damaged(fc.constantFrom(...answers), PIECES),
    splits,
    ending,
    (answer, lengths, ends) => {
      const [whole, split] = [[Infinity], lengths].map((each) => {
        const quic = fakeQuic([0, 2]);
        const outcomes = [];
        const client = new Http3Client(quic, { onChange() {}, onClosed() {} });
        client.request(pseudo('/').flat(), new Fields(), true, {
          onEnd: (stream) => outcomes.push([stream.status, stream.received]),
          onFailure: ({ cause }) => outcomes.push(cause),
        });
        quic.deliver(0, bytes(answer), each, ends);
        turn(() => client.close());
        return outcomes;
      });
      t.is(whole.length, 1);
      t.deepEqual(split, whole);
      if (answers.includes(answer)) t.deepEqual(whole[0], answer === answers[0] ? [200, 4] : [204, 0]);
    },
  );
  fc.assert(property, runs(300));
});
