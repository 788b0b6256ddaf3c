import test from 'ava';
import fc from 'fast-check';
import { Http3Error } from '../../dist/core/http3/errors.js';
import { QpackDecoder } from '../../dist/core/http3/qpack/decoder.js';
import { QpackEncoder } from '../../dist/core/http3/qpack/encoder.js';
import { bytes, damaged, feed, runs, splits } from '../support/fuzz.js';
import { CODES, hex, insertion, join, prefixed } from '../support/http3-frames.js';

function makeDecoder(limit) {
  const written = [];
  const decoder = new QpackDecoder(limit, (buffer, length) => written.push(Buffer.from(buffer.subarray(0, length))));
  return {
    table: () => decoder.table.map(({ name, value }) => [name, value]),
    instruct: (input, lengths = [Infinity]) => feed(input, lengths, (...piece) => decoder.readInstructions(...piece)),
    cancel: (id) => decoder.cancel(id),
    decode(id, section) {
      const block = decoder.decode(id, section, 0, section.length);
      if (typeof block === 'number') return { blockedUntil: block };
      return Array.from({ length: block.length / 2 }, (_, i) => block.items.slice(2 * i, 2 * i + 2));
    },
    replies() {
      decoder.reportInsertions();
      decoder.replies.runDeferred();
      return Buffer.concat(written.splice(0));
    },
  };
}

function makeEncoder(limit, peerLimit = limit, refines = true) {
  const written = [];
  const encoder = new QpackEncoder(limit, refines, (buffer, length) =>
    written.push(Buffer.from(buffer.subarray(0, length))),
  );
  encoder.setPeerLimit(peerLimit);
  return {
    reply: (input, lengths = [Infinity]) => feed(input, lengths, (...piece) => encoder.table.readReplies(...piece)),
    instructions: () => (encoder.table.instructions.runDeferred(), Buffer.concat(written.splice(0))),
    encode(id, fields) {
      const out = Buffer.alloc(fields.flat().join('').length + 12 * fields.length + 20);
      const end = fields.reduce((at, field) => encoder.field(out, at, ...field), encoder.begin(0));
      return out.subarray(0, encoder.end(id, out, 0, end));
    },
  };
}

/** Sends a section over a link that loses and delays nothing, and gives its size. */
function roundTrip(t, encoder, decoder, id, fields) {
  const section = encoder.encode(id, fields);
  t.deepEqual(decoder.decode(id, section), fields);
  decoder.instruct(encoder.instructions());
  encoder.reply(decoder.replies());
  return section.length;
}

for (const [way, lengths] of [
  ['whole', [Infinity]],
  ['a byte at a time', [1]],
]) {
  test(`the examples of RFC 9204 appendix B, ${way}`, (t) => {
    const decoder = makeDecoder(220);
    const [authority, path] = [
      [':authority', 'www.example.com'],
      [':path', '/sample/path'],
    ];
    t.deepEqual(decoder.decode(0, hex('0000 510b 2f69 6e64 6578 2e68 746d 6c')), [[':path', '/index.html']]);
    decoder.instruct(hex('3fbd01 c00f 7777772e6578616d706c652e636f6d c10c 2f73616d706c652f70617468'), lengths);
    t.deepEqual(decoder.decode(4, hex('0381 10 11')), [authority, path]);
    t.deepEqual(decoder.replies(), hex('84'));
    decoder.instruct(hex('4a 637573746f6d2d6b6579 0c 637573746f6d2d76616c7565'), lengths);
    t.deepEqual(decoder.replies(), hex('01'));
    t.deepEqual(decoder.decode(8, hex('0500 80 c1 81')), { blockedUntil: 4 });
    decoder.cancel(8);
    t.deepEqual(decoder.replies(), hex('48'));
    decoder.instruct(hex('02'), lengths);
    const custom = ['custom-key', 'custom-value'];
    t.deepEqual(decoder.decode(12, hex('0500 80 c1 81')), [authority, [':path', '/'], custom]);
    decoder.instruct(hex('810d 637573746f6d2d76616c756532'), lengths);
    t.deepEqual(decoder.table(), [path, custom, authority, ['custom-key', 'custom-value2']]);
  });
}

test('literals may take their names from entries on either side of the base', (t) => {
  const decoder = makeDecoder(220);
  decoder.instruct(join(hex('3fbd01'), insertion('a', '1'), insertion('b', '2')));
  t.deepEqual(decoder.decode(0, join(hex('0380 6001'), 'x', hex('0801'), 'y')), [
    ['a', 'x'],
    ['b', 'y'],
  ]);
});

test('an entry may take its name from the entry that it evicts', (t) => {
  const decoder = makeDecoder(40);
  decoder.instruct(join(hex('3f09'), insertion('name', '1'), hex('8001'), '2', hex('00')));
  t.deepEqual(decoder.table(), [['name', '2']]);
});

test('integers of 62 bits are read', (t) => {
  const base = join('\0', prefixed(0, 127, 2 ** 61));
  t.deepEqual(makeDecoder(0).decode(0, join(base, hex('d1'))), [[':method', 'GET']]);
});

const FILLED = join(hex('3f45'), insertion('a', '1'), insertion('b', '2'), insertion('c', '3'));
const BAD_SECTIONS = {
  'an empty section': '',
  'half a prefix': '00',
  'an index past the static table': '0000 ff24',
  'a name past the static table': '0000 5f54 00',
  'an entry that the insert count leaves out': '0000 80',
  'an entry after the insert count': '0400 10',
  'an evicted entry': '0400 80 82',
  'an insert count that is larger than the section needs': '0400 81',
  'an insert count outside its range': '0700',
  'a negative base': '0483',
  'a string that runs past the end': '0000 5105 2f',
  'a bad Huffman code': '0000 5181 00',
  'an integer of over 62 bits': `0000 ${'ff'.repeat(11)}00`,
};
for (const [title, section] of Object.entries(BAD_SECTIONS)) {
  test(`${title} fails the decompression`, (t) => {
    const decoder = makeDecoder(100);
    decoder.instruct(FILLED);
    t.throws(() => decoder.decode(0, hex(section)), { code: CODES.DECOMPRESSION_FAILED });
  });
}

const BAD_INSTRUCTIONS = {
  'a capacity above the limit': hex('3f46'),
  'an insertion before any capacity': insertion('a', '1'),
  'an entry larger than the table': join(hex('3f45'), insertion('a', 'x'.repeat(68))),
  'a value that is announced too long to fit': join(hex('3f45 c0'), prefixed(0, 127, 401)),
  'a name that is announced too long to fit': join(hex('3f45'), prefixed(0x40, 31, 2 ** 40)),
  'a name past the static table': hex('3f45 ff24 00'),
  'a duplicate of an evicted entry': join(FILLED, hex('02')),
  'an endless integer': hex(`3f${'ff'.repeat(9)}`),
};
for (const [title, input] of Object.entries(BAD_INSTRUCTIONS)) {
  test(`${title} is an error of the encoder stream`, (t) => {
    for (const lengths of [[Infinity], [1]])
      t.throws(() => makeDecoder(100).instruct(input, lengths), { code: CODES.ENCODER_STREAM_ERROR });
  });
}

test('replies to what was never sent are errors of the decoder stream', (t) => {
  for (const reply of ['80', '00', '01', `7f${'ff'.repeat(9)}`])
    t.throws(() => makeEncoder(100).reply(hex(reply), [1]), { code: CODES.DECODER_STREAM_ERROR }, reply);
});

const HEAD = [
  ['server', 'an example'],
  ['x-frame-options', 'deny'],
  ['x-custom', 'the same each time'],
];

test('a field that recurs shrinks to one byte, once the peer has it', (t) => {
  const [encoder, decoder] = [makeEncoder(4096), makeDecoder(4096)];
  const sizes = [0, 4, 8].map((id) => roundTrip(t, encoder, decoder, id, HEAD));
  t.deepEqual(sizes, [sizes[0], sizes[0], 2 + 1 + 2 + 1]);
});

test('secrets, and values that never recur, stay out of the table', (t) => {
  const [encoder, decoder] = [makeEncoder(4096), makeDecoder(4096)];
  const secret = ['set-cookie', 'id=1'];
  for (let id = 0; id < 20; id += 4) roundTrip(t, encoder, decoder, id, [secret, ['x-id', String(id)]]);
  t.deepEqual(decoder.table(), []);
  t.is(encoder.encode(20, [secret])[2] & 0x20, 0x20);
});

test('no table is used unless both sides allow it', (t) => {
  for (const encoder of [makeEncoder(0, 4096), makeEncoder(4096, 0)]) {
    for (const id of [0, 4, 8]) encoder.encode(id, HEAD);
    t.is(encoder.instructions().length, 0);
  }
});

test('a full table makes room for new fields only if it refines', (t) => {
  const lastSize = (refines) => {
    const [encoder, decoder] = [makeEncoder(256, 256, refines), makeDecoder(256)];
    const fieldsOf = (i) => [HEAD[0], ['date', `day ${Math.floor(i / 5)}`]];
    return Array.from({ length: 200 }, (_, i) => roundTrip(t, encoder, decoder, 4 * i, fieldsOf(i))).at(-1);
  };
  t.deepEqual([lastSize(true), lastSize(false)], [4, 3 + 2 + 'day 39'.length]);
});

test('a peer that acknowledges no section soon gets none that refers to the table', (t) => {
  const [encoder, decoder] = [makeEncoder(4096), makeDecoder(4096)];
  for (const id of [0, 4]) roundTrip(t, encoder, decoder, id, HEAD);
  const refers = Array.from({ length: 300 }, (_, i) => encoder.encode(8 + 4 * i, HEAD)[0] !== 0);
  t.is(refers.lastIndexOf(true), 255);
  encoder.reply(hex('48'));
  t.not(encoder.encode(2000, HEAD)[0], 0);
});

const field = fc.tuple(
  fc.constantFrom('a', 'date', 'content-type', 'x-a-name-that-is-long'),
  fc.oneof(
    { weight: 9, arbitrary: fc.constantFrom('', '1', 'text/css', 'v'.repeat(25)) },
    { weight: 1, arbitrary: fc.stringMatching(/^[!-~]{1,200}$/) },
  ),
);
const step = fc.record({
  fields: fc.array(field, { maxLength: 4 }),
  times: fc.integer({ min: 1, max: 3 }),
  deliveries: fc.array(fc.constantFrom('instructions', 'replies', 'oldest', 'newest', 'cancel'), { maxLength: 6 }),
});

test('what we encode decodes and never blocks, however the streams are delayed or cancelled', (t) => {
  const capacities = fc.constantFrom([256, 256], [300, 65_536], [4096, 320]);
  const steps = fc.array(step, { minLength: 30, maxLength: 80 });
  const property = fc.property(capacities, steps, splits, ([limit, peerLimit], list, lengths) => {
    const [encoder, decoder] = [makeEncoder(limit, peerLimit), makeDecoder(peerLimit)];
    const sent = [];
    let nextId = 0;
    const check = (each) => each && t.deepEqual(decoder.decode(each.id, each.section), each.fields);
    const deliver = {
      instructions: () => decoder.instruct(encoder.instructions(), lengths),
      replies: () => encoder.reply(decoder.replies(), lengths),
      oldest: () => sent.splice(0, 5).forEach(check),
      newest: () => check(sent.pop()),
      cancel: () => sent.length > 0 && decoder.cancel(sent.shift().id),
    };
    for (const { fields, times, deliveries } of list) {
      for (let i = 0; i < times; i++, nextId += 4)
        sent.push({ id: nextId, fields, section: encoder.encode(nextId, fields) });
      for (const what of deliveries) deliver[what]();
    }
    deliver.instructions();
    sent.forEach(check);
  });
  fc.assert(property, runs(30));
});

test('damaged input gives an error of QPACK or nothing, and the same however it is split', (t) => {
  const instructions = join(hex('3f45 c00141 800142 00'), insertion('name', 'value'), hex('c1 82 63ff'));
  const sections = ['0400 80 c1 5101 2f', '0480 10 0001 78 2161 0162'].map((text) => hex(text).toString('latin1'));
  const input = [fc.constant(instructions.toString('latin1')), fc.constantFrom(...sections)].map((valid) =>
    damaged(valid, ['\xff\xff\xff', '\x7f']),
  );
  const property = fc.property(...input, splits, (stream, section, lengths) => {
    const [whole, split] = [[Infinity], lengths].map((each) => {
      const decoder = makeDecoder(100);
      try {
        decoder.instruct(bytes(stream), each);
        return decoder.decode(0, bytes(section));
      } catch (error) {
        if (!(error instanceof Http3Error)) throw error;
        return error.code;
      }
    });
    t.deepEqual(split, whole);
  });
  fc.assert(property, runs(500));
});
