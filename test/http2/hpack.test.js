import { existsSync, readFileSync, readdirSync } from 'node:fs';
import test from 'ava';
import fc from 'fast-check';
import { HpackDecoder } from '../../dist/core/http2/hpack/decoder.js';
import { HpackEncoder } from '../../dist/core/http2/hpack/encoder.js';
import { decodeHuffman, encodeHuffman, huffmanLength } from '../../dist/core/multiplex/huffman.js';
import { runs } from '../support/fuzz.js';
import { literals } from '../support/http2-frames.js';

/** A copy of http2jp/hpack-test-case, which is not part of this project. */
const STORIES = process.env.HPACK_STORIES ?? new URL('../../../shared/hpack', import.meta.url).pathname;

function decode(decoder, bytes) {
  const { items, length } = decoder.decode(bytes, 0, bytes.length);
  return items.slice(0, length);
}

(existsSync(STORIES) ? test : test.skip)("other encoders' stories decode (needs HPACK_STORIES)", (t) => {
  for (const folder of readdirSync(STORIES).filter((name) => /^(go|haskell|nghttp2)/.test(name))) {
    for (const story of readdirSync(`${STORIES}/${folder}`)) {
      const decoder = new HpackDecoder(16_384);
      const { cases } = JSON.parse(readFileSync(`${STORIES}/${folder}/${story}`, 'utf8'));
      const decoded = cases.map(({ wire }) => decode(decoder, Buffer.from(wire, 'hex')).join('\n'));
      t.deepEqual(
        decoded,
        cases.map(({ headers }) => Buffer.from(headers.flatMap(Object.entries).flat().join('\n')).toString('latin1')),
        `${folder}/${story}`,
      );
    }
  }
});

test("RFC 7541's example C.4.1", (t) => {
  t.deepEqual(decode(new HpackDecoder(), Buffer.from('828684418cf1e3c2e5f23a6ba0ab90f4ff', 'hex')), [
    ':method',
    'GET',
    ':scheme',
    'http',
    ':path',
    '/',
    ':authority',
    'www.example.com',
  ]);
});

test('Huffman coding returns any bytes', (t) => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 60 }), (bytes) => {
      const [text, coded, out] = [Buffer.from(bytes).toString('latin1'), Buffer.alloc(300), Buffer.alloc(500)];
      const end = encodeHuffman(text, coded, 0);
      t.is(end, huffmanLength(text));
      t.is(out.toString('latin1', 0, decodeHuffman(coded, 0, end, out)), text);
    }),
    runs(500),
  );
});

/** An encoder and its peer. `send` gives a block's size, and fails unless the block decodes to its fields. */
function connect(t) {
  const [encoder, decoder, out] = [new HpackEncoder(), new HpackDecoder(), Buffer.alloc(65_536)];
  function send(fields) {
    const end = fields.reduce((at, field) => encoder.field(out, at, ...field), encoder.begin(out, 0));
    t.deepEqual(decode(decoder, out.subarray(0, end)), fields.flat());
    return end;
  }
  return { encoder, send };
}

test('what we encode decodes, through evictions and table resizes', (t) => {
  const name = fc.constantFrom('etag', 'set-cookie', 'content-type', 'x-a', 'x-b', 'content-length');
  const text = fc.string({ maxLength: 200, size: 'max' }).map((value) => value.trim());
  const value = fc.oneof(fc.constantFrom('', 'same', 'x'.repeat(700), 'y'.repeat(3000)), text);
  const block = fc.tuple(
    fc.array(fc.constantFrom(0, 100, 4096, 65_536), { maxLength: 2 }),
    fc.array(fc.tuple(name, value)),
  );
  fc.assert(
    fc.property(fc.array(block), (blocks) => {
      const { encoder, send } = connect(t);
      let previous = [];
      for (const [limits, fields] of blocks) {
        for (const limit of limits) encoder.setLimit(limit);
        // The encoder remembers the entries of the block before, which the new limits may have evicted.
        send(previous);
        send(fields);
        send(fields);
        previous = fields;
      }
    }),
    runs(150),
  );
});

test('a field that keeps its place in each block is sent again once other fields have evicted it', (t) => {
  const { send } = connect(t);
  for (let i = 0; i < 20; i++)
    send([
      ['x-steady', 'same'],
      ['x-twin', 'same'],
      ['x-changing', `${i}`.padEnd(1000, 'x')],
    ]);
});

test('fields that share a value each keep their entry', (t) => {
  const { encoder, send } = connect(t);
  const fields = [
    ['date', 'Sun, 06 Nov 1994 08:49:37 GMT'],
    ['last-modified', 'Sun, 06 Nov 1994 08:49:37 GMT'],
    ['x-a', '1'],
    ['x-b', '1'],
    ['x-c', '1'],
  ];
  send(fields);
  for (const block of [fields, fields.toReversed(), fields.slice(1), fields]) t.is(send(block), block.length);
  t.is(encoder.table.length, fields.length);
});

test('a padded value is trimmed, and takes its whole size in the table', (t) => {
  const decoder = new HpackDecoder(100);
  t.deepEqual(
    decode(
      decoder,
      literals(
        [
          ['a', '1'],
          ['b', `\t2${' '.repeat(40)}`],
        ],
        true,
      ),
    ),
    ['a', '1', 'b', '2'],
  );
  t.deepEqual(decode(decoder, Buffer.from([0x80 + 62])), ['b', '2']);
  t.throws(() => decode(decoder, Buffer.from([0x80 + 63])), { message: /outside the table/ });
});

test('bad blocks are compression errors', (t) => {
  for (const hex of ['80', 'be', 'ffffffffffff7f', '0005', '3fe21f', '8220', '0481ff', '0484ffffffff', '048100']) {
    t.is(t.throws(() => decode(new HpackDecoder(), Buffer.from(hex, 'hex')), undefined, hex).code, 9);
  }
});
