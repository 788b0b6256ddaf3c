// Both roles without a real transport, for what a test could not otherwise bring about, or only by luck of timing.
import test from 'ava';
import { Fields } from '../../dist/core/http/fields.js';
import { Http3Client } from '../../dist/core/http3/client/connection.js';
import { turn } from '../support/engine.js';
import { fakeQuic, runHttp3Engine } from '../support/http3-engine.js';
import {
  CODES,
  frame,
  headers,
  join,
  pseudo,
  readFrames,
  requestFrame,
  summarise,
  varint,
} from '../support/http3-frames.js';
import { until } from '../support/wait.js';

const WHOLE = [Infinity];
const statusOn = (quic, id) => summarise(join(quic.streams.get(id).written)).status;

test('a stalled head is rejected, a stalled body gets 408, and PINGs keep a quiet request alive', async (t) => {
  const { quic, answerWaiting, close } = runHttp3Engine({ idleTimeout: 150 });
  quic.deliver(0, requestFrame('/later'), WHOLE, 'with the data');
  quic.deliver(4, requestFrame('/').subarray(0, 9), WHOLE, 'never');
  quic.deliver(8, requestFrame('/', 'POST'), WHOLE, 'never');
  quic.deliver(12, requestFrame('/'), WHOLE, 'never');
  await until(() => [4, 8, 12].every((id) => quic.streams.get(id).outcome !== null), 'the timeouts');
  t.deepEqual([quic.streams.get(4).outcome, statusOn(quic, 8), statusOn(quic, 12)], [CODES.REQUEST_REJECTED, 408, 408]);
  t.true(quic.pings >= 3);
  turn(answerWaiting);
  t.is(statusOn(quic, 0), 200);

  for (const id of [0, 4, 8, 12]) quic.act(id, (stream) => stream.sink.onClose());
  await until(() => quic.closesWith === CODES.NO_ERROR, 'the idle connection to close');
  t.like(readFrames(join(quic.streams.get(3).written).subarray(1)).at(-1), { type: 'GOAWAY', payload: varint(16) });
  close();
});

test('a connection is not idle until its last response has been acknowledged', (t) => {
  const { quic, close } = runHttp3Engine();
  quic.deliver(0, requestFrame('/5'), WHOLE, 'with the data');
  t.deepEqual([statusOn(quic, 0), quic.sink.idleTime(), quic.sink.closeIfIdle()], [200, -1, false]);
  quic.act(0, (stream) => stream.sink.onClose());
  t.deepEqual([quic.sink.closeIfIdle(), quic.closesWith, quic.closedWith], [true, CODES.NO_ERROR, null]);
  close();
});

test('in early data, safe methods are marked and served, and others get 425', (t) => {
  const { quic, requests, close } = runHttp3Engine();
  quic.handshakeComplete = false;
  quic.deliver(0, requestFrame('/', 'GET', { 'early-data': '0' }), WHOLE, 'with the data');
  quic.deliver(4, requestFrame('/', 'POST'), WHOLE, 'with the data');
  quic.handshakeComplete = true;
  quic.deliver(8, requestFrame('/', 'POST'), WHOLE, 'with the data');
  t.deepEqual([statusOn(quic, 0), statusOn(quic, 4), statusOn(quic, 8)], [200, 425, 200]);
  t.like(requests(), [{ starts: 1, fields: ['early-data', '1', 'early-data'] }, { starts: 0 }, { starts: 1 }]);
  t.deepEqual(requests()[2].fields, []);
  close();
});

test("a client that never reads QPACK's replies is dropped once they pile up", (t) => {
  const { quic, close } = runHttp3Engine();
  const cancel = (id) => quic.act(id, (stream) => stream.sink.onReset(0));
  cancel(0);
  t.is(quic.closedWith, null);
  quic.streams.get(7).window = -70_000;
  cancel(4);
  t.is(quic.closedWith, CODES.EXCESSIVE_LOAD);
  close();
});

function startClient(count) {
  const [quic, outcomes] = [fakeQuic([0, 2]), []];
  const client = new Http3Client(quic, { onChange() {}, onClosed() {} });
  const send = (index) =>
    client.request(pseudo('/').flat(), new Fields(), true, {
      onEnd: ({ status }) => (outcomes[index] = status),
      onFailure: ({ cause }) => (outcomes[index] = cause),
    });
  for (let i = 0; i < count; i++) send(i);
  return { quic, outcomes, send };
}

const status = (code, ...fields) => headers([[':status', String(code)], ...fields]);

test('the client calls a request unprocessed only if it was rejected, or lies above a GOAWAY', (t) => {
  const { quic, outcomes, send } = startClient(4);
  quic.act(0, (stream) => stream.sink.onReset(CODES.REQUEST_REJECTED));
  quic.act(4, (stream) => stream.sink.onReset(CODES.REQUEST_CANCELLED));
  quic.deliver(3, join('\0', frame('SETTINGS'), frame('GOAWAY', varint(12))), WHOLE, 'never');
  t.deepEqual([send(4), quic.closesWith], [null, null]);
  quic.deliver(8, status(200), WHOLE, 'with the data');
  t.deepEqual([outcomes, quic.closesWith], [['going-away', 'reset', 200, 'going-away'], CODES.NO_ERROR]);
});

test('a malformed response fails its own request, and a push fails the connection', (t) => {
  const sized = status(200, ['content-length', '2']);
  const answers = [[status(103)], [headers([])], [sized, frame('DATA', 'a')], [status(204), frame('DATA', 'a')]];
  const { quic, outcomes } = startClient(answers.length + 1);
  for (const [index, parts] of answers.entries()) quic.deliver(4 * index, join(parts), WHOLE, 'with the data');
  t.deepEqual([outcomes, quic.closedWith], [answers.map(() => 'malformed'), null]);
  quic.deliver(4 * answers.length, frame('PUSH_PROMISE', '\0'), WHOLE, 'never');
  t.is(quic.closedWith, CODES.ID_ERROR);
});
