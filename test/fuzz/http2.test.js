import test from 'ava';
import fc from 'fast-check';
import { Http2Error } from '../../dist/core/http2/errors.js';
import { HpackDecoder } from '../../dist/core/http2/hpack/decoder.js';
import { HpackEncoder } from '../../dist/core/http2/hpack/encoder.js';
import { runEngine } from '../support/engine.js';
import { bytes, damaged, feed, runs, splits } from '../support/fuzz.js';
import {
  END_HEADERS,
  END_STREAM,
  PREFACE,
  TYPES,
  frame,
  literals,
  requestFrame,
  splitFrames,
  word,
} from '../support/http2-frames.js';

const OPENING = Buffer.concat([PREFACE, frame('SETTINGS', 0, 0)]);
const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const record = (kind, fields) =>
  fc.record({ kind: fc.constant(kind), back: fc.nat(3), ...fields }, { noNullPrototype: true });
const actions = fc.array(
  weighted(
    [
      10,
      record('open', {
        path: fc.constantFrom('/0', '/5', '/20000', '/70000', '/later', '/later/300', 'bad'),
        end: fc.boolean(),
        split: fc.boolean(),
        fields: fc.subarray([
          ['content-length', '3'],
          ['priority', 'u=1, i'],
          ['cookie', 'a'],
          ['expect', '100-continue'],
        ]),
      }),
    ],
    [6, record('data', { size: fc.constantFrom(0, 1, 3, 200), end: fc.boolean(), padded: fc.boolean() })],
    [1, record('trailers', { end: fc.boolean() })],
    [2, record('reset')],
    [
      4,
      record('window', {
        whole: fc.boolean(),
        increment: fc.constantFrom(1, 100, 100, 20_000, 20_000, 70_000, 70_000, 0, 2 ** 31 - 1),
      }),
    ],
    [2, record('settings', { setting: fc.constantFrom([4, 0], [4, 10], [4, 100_000], [1, 0], [1, 4096], [9, 1]) })],
    [3, record('priority', { parent: fc.nat(9), exclusive: fc.boolean(), weight: fc.nat(255) })],
    [1, record('urgency', { urgency: fc.nat(8) })],
    [3, record('answer')],
    [
      1,
      record('raw', {
        type: fc.nat(11),
        flags: fc.nat(63),
        whole: fc.boolean(),
        payload: fc.uint8Array({ maxLength: 9 }),
      }),
    ],
  ),
  { maxLength: 30, size: 'max' },
);

/** Frames, or 'answer' where the handlers that wait are to finish. Most name one of the latest streams. */
function toSteps(list) {
  let last = -1;
  return list.flatMap((action) => {
    const { kind, back, end, whole } = action;
    const id = kind === 'open' ? (last += 2) : Math.max(1, last - 2 * back);
    const ending = end ? END_STREAM : 0;
    if (last === -1) return [];
    if (kind === 'answer') return kind;
    if (kind === 'open') {
      const block = requestFrame(id, action.path, { fields: action.fields }).subarray(9);
      if (!action.split) return frame('HEADERS', ending | END_HEADERS, id, block);
      return [
        frame('HEADERS', ending, id, block.subarray(0, 7)),
        frame('CONTINUATION', END_HEADERS, id, block.subarray(7)),
      ];
    }
    if (kind === 'data')
      return frame(
        'DATA',
        ending | (action.padded ? 8 : 0),
        id,
        action.padded ? `\x02${'d'.repeat(action.size)}\0\0` : 'd'.repeat(action.size),
      );
    if (kind === 'trailers') return frame('HEADERS', ending | END_HEADERS, id, literals([['a', 'b']]));
    if (kind === 'reset') return frame('RST_STREAM', 0, id, word(8));
    if (kind === 'window') return frame('WINDOW_UPDATE', 0, whole ? 0 : id, word(action.increment));
    if (kind === 'settings') return frame('SETTINGS', 0, 0, [0, action.setting[0], ...word(action.setting[1])]);
    if (kind === 'priority')
      return frame('PRIORITY', 0, id, [...word(action.parent + (action.exclusive ? 2 ** 31 : 0)), action.weight]);
    if (kind === 'urgency') return frame(0x10, 0, 0, [...word(id), ...bytes(`u=${action.urgency}`)]);
    return frame(action.type, action.flags, whole ? 0 : id, action.payload);
  });
}

/** Gives what the server sent, as steps of one frame each would see it, between the client's own frames. */
function serve(steps, lengths) {
  const engine = runEngine('HTTP/2');
  const talk = [];
  let heard = 0;
  for (const step of [OPENING, ...steps]) {
    if (step === 'answer') engine.turn(engine.answerWaiting);
    else feed(step, lengths, engine.receive);
    const output = engine.output();
    talk.push({
      sent: step === 'answer' || step === OPENING ? null : splitFrames(step)[0],
      received: splitFrames(output.subarray(heard)),
    });
    heard = output.length;
  }
  engine.close();
  return { talk, requests: engine.requests() };
}

/** What RFC 9113 forbids a server to send, or null. */
function findViolation(talk) {
  const [credit, ended, decoder] = [new Map(), new Set(), new HpackDecoder()];
  const add = (id, amount) => credit.set(id, (credit.get(id) ?? 0) + amount).get(id);
  let initial = 65_535;
  for (const { sent, received } of talk) {
    if (sent?.type === TYPES.WINDOW_UPDATE && sent.payload.length === 4)
      add(sent.id, sent.payload.readUInt32BE() & 0x7fffffff);
    if (sent?.type === TYPES.SETTINGS && sent.payload.length === 6 && sent.payload.readUInt16BE() === 4)
      initial = sent.payload.readUInt32BE(2);
    if (sent?.type === TYPES.RST_STREAM) ended.add(sent.id);
    for (const { type, flags, id, payload } of received) {
      if (type === TYPES.RST_STREAM) ended.add(id);
      if (type !== TYPES.DATA && type !== TYPES.HEADERS) continue;
      if (ended.has(id)) return `a frame on the closed stream ${id}`;
      if (flags & END_STREAM) ended.add(id);
      if (type === TYPES.HEADERS && decoder.decode(payload, 0, payload.length).items[0] !== ':status')
        return 'a head with no status';
      if (
        type === TYPES.DATA &&
        payload.length > 0 &&
        (add(0, -payload.length) < -65_535 || add(id, -payload.length) < -initial)
      )
        return 'DATA past a window';
    }
  }
  return null;
}

const endsOnce = ({ starts, finishes }) => starts <= 1 && finishes === 1;

test('any frames get the same lawful answer at every split, and each exchange ends once', (t) => {
  const types = new Set();
  fc.assert(
    fc.property(actions, splits, (list, lengths) => {
      const whole = serve(toSteps(list), [Infinity]);
      // ava's own comparison goes through a Buffer byte by byte.
      const digest = (result) =>
        JSON.stringify([
          result.requests,
          result.talk.map(({ received }) =>
            received.map((each) => [each.type, each.flags, each.id, each.payload.toString('hex')]),
          ),
        ]);
      t.true(
        digest(serve(toSteps(list), lengths)) === digest(whole) && digest(serve(toSteps(list), [1])) === digest(whole),
      );
      t.is(findViolation(whole.talk), null);
      t.true(whole.requests.every(endsOnce));
      for (const { received } of whole.talk) for (const { type } of received) types.add(type);
    }),
    runs(300),
  );
  t.true(['DATA', 'HEADERS', 'RST_STREAM', 'GOAWAY'].every((name) => types.has(TYPES[name])));
});

test('damaged frames, many to a read, never throw or leave an exchange open', (t) => {
  const wire = actions.map((list) =>
    Buffer.concat(toSteps(list).filter((step) => step !== 'answer')).toString('latin1'),
  );
  fc.assert(
    fc.property(
      damaged(wire, ['\0', '\xff', '\x80']),
      fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 }),
      (text, lengths) => {
        const engine = runEngine('HTTP/2');
        feed(Buffer.concat([OPENING, bytes(text)]), lengths, (...piece) => {
          engine.receive(...piece);
          engine.turn(engine.answerWaiting);
        });
        engine.close();
        t.true(engine.requests().every(endsOnce));
      },
    ),
    runs(600),
  );
});

test('a damaged HPACK block is refused or marked, reads nothing beyond itself, and keeps the table in bounds', (t) => {
  const field = fc.tuple(
    fc.constantFrom(':path', 'cookie', 'x-a', 'etag'),
    fc.constantFrom('', 'v', 'a longer value, which is worth Huffman coding', 'w'.repeat(1500)),
  );
  const valid = fc.array(field, { maxLength: 8 }).map((fields) => {
    const [encoder, out] = [new HpackEncoder(), Buffer.alloc(20_000)];
    return out.toString(
      'latin1',
      0,
      fields.reduce((at, each) => encoder.field(out, at, ...each), 0),
    );
  });
  const outcomes = new Set();
  function decodeAll(blocks, padding) {
    const decoder = new HpackDecoder();
    try {
      return blocks.map((text) => {
        const { items, length, malformed } = decoder.decode(
          bytes(padding + text + padding),
          padding.length,
          padding.length + text.length,
        );
        t.true(decoder.table.reduce((sum, { name, value }) => sum + name.length + value.length + 32, 0) <= 4096);
        t.true(
          malformed ||
            items
              .slice(0, length)
              .every((item, i) => (i % 2 === 0 ? /^:?[^\0- A-Z:\x7f-\xff]*$/ : /^[^\0\r\n]*$/).test(item)),
        );
        outcomes.add(malformed);
        return items.slice(0, length);
      });
    } catch (error) {
      if (!(error instanceof Http2Error)) throw error;
      return outcomes.add(error.code) && error.message;
    }
  }
  fc.assert(
    fc.property(
      fc.array(damaged(valid, ['\xbe', '\x3f\xe1\x1f', '\x20', '\x7f', '\xff\xff', '\r\n'], 2), { maxLength: 4 }),
      (blocks) => {
        t.deepEqual(decodeAll(blocks, '\xff\xff\xff'), decodeAll(blocks, '\0'));
      },
    ),
    runs(600),
  );
  t.deepEqual([...outcomes].sort(), [9, false, true]);
});
