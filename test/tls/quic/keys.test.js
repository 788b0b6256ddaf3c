// Packet protection, against the samples of RFC 9001 appendix A and against node:crypto.
import { createCipheriv, createHash, createHmac, randomBytes } from 'node:crypto';
import ava from 'ava';
import { quicSuite } from '../../../dist/core/tls/openssl/quic/key-schedule.js';
import { EvpOpeningKey, EvpSealingKey } from '../../../dist/core/tls/openssl/quic/packet-keys.js';
import { publicProtection } from '../../../dist/core/tls/openssl/quic/public-protection.js';
import { whyNoQuic } from '../../../dist/core/tls/openssl/quic/support.js';

const test = whyNoQuic() === null ? ava : ava.skip;
const hex = (...parts) => Buffer.from(parts.join(''), 'hex');
const CONNECTION_ID = hex('8394c8f03e515708');
const SUITES = {
  'aes-128-gcm': { id: 0x1301, hash: 'sha256', secretLength: 32, keyLength: 16, mask: 'aes-128-ecb' },
  'aes-256-gcm': { id: 0x1302, hash: 'sha384', secretLength: 48, keyLength: 32, mask: 'aes-256-ecb' },
  'chacha20-poly1305': { id: 0x1303, hash: 'sha256', secretLength: 32, keyLength: 32, mask: 'chacha20' },
};

function seal(key, header, payload, number) {
  const packet = Buffer.concat([header, payload, Buffer.alloc(16)]);
  key.seal(packet, 0, header.length - 1 - (header[0] & 3), packet.length - 16, number);
  key.protectHeaders();
  return packet;
}

test("the client's Initial packet is the RFC's", (t) => {
  const hello = hex(
    '060040f1010000ed0303ebf8fa56f12939b9584a3896472ec40bb863cfd3e86804fe3a47f06a2b69484c000004130113',
    '02010000c000000010000e00000b6578616d706c652e636f6dff01000100000a00080006001d00170018001000070005',
    '04616c706e000500050100000000003300260024001d00209370b2c9caa47fbabaf4559fedba753de171fa71f50f1ce1',
    '5d43e994ec74d748002b0003020304000d0010000e0403050306030203080408050806002d00020101001c0002400100',
    '3900320408ffffffffffffffff05048000ffff07048000ffff0801100104800075300901100f088394c8f03e51570806',
    '048000ffff',
  );
  const { sealing } = publicProtection.initialKeys(CONNECTION_ID, 'client');
  const packet = seal(sealing, hex('c300000001088394c8f03e5157080000449e00000002'), Buffer.concat([hello], 1162), 2);
  t.is(packet.toString('hex', 0, 38), 'c000000001088394c8f03e5157080000449e7b9aec34d1b1c98dd7689fb8ec11d242b123dc9b');
  t.is(packet.toString('hex', 1184), 'e221af44860018ab0856972e194cd934');
});

test("the server's Initial packet of the RFC opens, and is sealed again to the same bytes", (t) => {
  const wire = hex(
    'cf000000010008f067a5502a4262b5004075c0d95a482cd0991cd25b0aac406a5816b6394100f37a1c69797554780bb3',
    '8cc5a99f5ede4cf73c3ec2493a1839b3dbcba3f6ea46c5b7684df3548e7ddeb9c3bf9c73cc3f3bded74b562bfb19fb84',
    '022f8ef4cdd93795d77d06edbb7aaf2f58891850abbdca3d20398c276456cbc42158407dd074ee',
  );
  const packet = Buffer.from(wire);
  const { opening } = publicProtection.initialKeys(CONNECTION_ID, 'client');
  t.is(opening.unprotectHeader(packet, 0, 18), 1);
  t.true(opening.open(packet, 0, 18, packet.length, 1));
  t.is(packet.toString('hex', 0, 29), 'c1000000010008f067a5502a4262b5004075000102000000000600405a');
  const { sealing } = publicProtection.initialKeys(CONNECTION_ID, 'server');
  t.deepEqual(seal(sealing, packet.subarray(0, 20), packet.subarray(20, -16), 1), wire);
});

test("the Retry tag and the ChaCha20 packet are the RFC's", (t) => {
  const tag = publicProtection.retryTag(CONNECTION_ID, hex('ff000000010008f067a5502a4262b5746f6b656e'));
  t.is(tag.toString('hex'), '04a265ba2eff4d829058fb3f0f2496ba');
  const secret = hex('9ac312a7f877468ebe69422748ad00a15443f18203a07d6060f688f30f21632b');
  const packet = seal(new EvpSealingKey(quicSuite(0x1303), secret), hex('4200bff4'), hex('01'), 654360564);
  t.is(packet.toString('hex'), '4cfe4189655e5cd55c41f69080575d7999c25a5bfb');
});

/** A packet of the second key phase, made with node:crypto alone. */
function expectedPacket(name, first, header, payload, number) {
  const { hash, keyLength, mask } = SUITES[name];
  const expand = (secret, label, length) =>
    createHmac(hash, secret)
      .update(Buffer.from([0, length, label.length + 6, ...Buffer.from(`tls13 ${label}`), 0, 1]))
      .digest()
      .subarray(0, length);
  const second = expand(first, 'quic ku', first.length);
  const nonce = expand(second, 'quic iv', 12);
  nonce.writeBigUInt64BE(nonce.readBigUInt64BE(4) ^ BigInt(number), 4);
  const cipher = createCipheriv(name, expand(second, 'quic key', keyLength), nonce, { authTagLength: 16 });
  cipher.setAAD(header);
  const packet = Buffer.concat([header, cipher.update(payload), cipher.final(), cipher.getAuthTag()]);
  const [sample, key] = [packet.subarray(5, 21), expand(first, 'quic hp', keyLength)];
  const bits =
    mask === 'chacha20'
      ? createCipheriv(mask, key, sample).update(Buffer.alloc(5))
      : createCipheriv(mask, key, null).update(sample);
  header.forEach((_, index) => (packet[index] ^= index === 0 ? bits[0] & 0x1f : bits[index]));
  return packet;
}

for (const [name, { id, secretLength }] of Object.entries(SUITES)) {
  test(`${name}: a long batch in the next key phase is right, and opens`, (t) => {
    const secret = createHash('sha512').update(name).digest().subarray(0, secretLength);
    const firstKeys = [EvpSealingKey, EvpOpeningKey].map((Key) => new Key(quicSuite(id), Buffer.from(secret)));
    const [sealing, opening] = firstKeys.map((key) => key.next());
    for (const key of firstKeys) key.free();
    const buffer = Buffer.alloc(150 * 200);
    const packets = Array.from({ length: 150 }, (_, index) => {
      const header = Buffer.concat([Buffer.of(0x44 | (index & 3)), randomBytes(1 + (index & 3))]);
      const [start, payload, number] = [index * 200, randomBytes(3 + index), 2 ** 45 + 2 ** 31 + index];
      const end = start + Buffer.concat([header, payload]).copy(buffer, start);
      sealing.seal(buffer, start, start + 1, end, number);
      return { start, end, header, payload, number };
    });
    sealing.protectHeaders();
    for (const { start, end, header, payload, number } of packets) {
      t.true(buffer.subarray(start, end + 16).equals(expectedPacket(name, secret, header, payload, number)));
      t.is(opening.unprotectHeader(buffer, start, start + 1), header.readUIntBE(1, header.length - 1));
      t.true(opening.open(buffer, start, start + 1, end + 16, number));
      t.true(buffer.subarray(start + header.length, end).equals(payload));
    }
  });

  test(`${name}: no changed packet opens, and the key still works`, (t) => {
    const secret = randomBytes(secretLength);
    const [sealing, opening] = [EvpSealingKey, EvpOpeningKey].map((Key) => new Key(quicSuite(id), Buffer.from(secret)));
    const wire = seal(sealing, hex('40aabb07'), Buffer.from('payload'), 7);
    const opens = (packet, number = 7) => {
      const tag = Buffer.from(packet.subarray(-16));
      opening.unprotectHeader(packet, 0, 3);
      const genuine = opening.open(packet, 0, 3, packet.length, number);
      t.deepEqual(packet.subarray(-16), tag);
      return genuine;
    };
    wire.forEach((_, at) => t.false(opens(wire.map((byte, index) => (index === at ? byte ^ 1 : byte)))));
    t.false(opens(Buffer.from(wire), 7 + 256));
    t.true(opens(Buffer.from(wire)));
  });
}

test('OpenSSL is never given memory outside the buffer, or a key that is freed', (t) => {
  const { sealing, opening } = publicProtection.initialKeys(CONNECTION_ID, 'server');
  const buffer = Buffer.alloc(100);
  for (const [start, numberAt, end] of [
    [0, 1, 85],
    [-1, 1, 50],
    [0, 10, 13],
    [5, 5, 50],
    [0, 1, NaN],
  ]) {
    t.throws(() => sealing.seal(buffer, start, numberAt, end, 0), { instanceOf: RangeError });
    t.false(opening.open(buffer, start, numberAt, end + 16, 0));
  }
  for (const key of [sealing, opening, sealing, opening]) key.free();
  t.throws(() => sealing.seal(buffer, 0, 1, 50, 0));
  t.throws(() => sealing.next());
  t.throws(() => opening.unprotectHeader(buffer, 0, 1));
  t.false(opening.open(buffer, 0, 1, 50, 0));
});
