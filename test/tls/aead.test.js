// Each way of protecting a record, against node:crypto.
import { createCipheriv } from 'node:crypto';
import { readFileSync } from 'node:fs';
import test from 'ava';
import { execa } from 'execa';
import fc from 'fast-check';
import { openssl } from '../../dist/core/tls/openssl.js';
import { HEADER, NONCE, TAG, TYPE, scratch } from '../../dist/core/tls/tls13/aead.js';
import { EvpAead } from '../../dist/core/tls/tls13/evp-aead.js';
import { createShortGcm } from '../../dist/core/tls/tls13/short-gcm.js';
import { runs } from '../support/fuzz.js';

const hasRoutines = openssl !== null && process.arch === 'x64' && !process.config.variables.node_shared_openssl
  && /\baes\b/.test(readFileSync('/proc/cpuinfo', 'latin1'));
const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength, size: 'max' }).map((array) => Buffer.from(array));
const evp = (name) => [name, openssl !== null, (seals) => new EvpAead(openssl, openssl.EVP_CIPHER_fetch(0, name, 0), seals)];
const KINDS = {
  'the general AES-128-GCM': evp('aes-128-gcm'),
  'the general AES-256-GCM': evp('aes-256-gcm'),
  'ChaCha20-Poly1305': evp('chacha20-poly1305'),
  'the short AES-128-GCM': ['aes-128-gcm', hasRoutines, createShortGcm],
  'the short AES-256-GCM': ['aes-256-gcm', hasRoutines, createShortGcm],
};

for (const [title, [name, present, create]] of Object.entries(KINDS)) {
  const testKind = present ? test : test.skip;
  const keyLength = name.includes('128') ? 16 : 32;

  testKind(`${title} seals as node:crypto does, opens that, and refuses any changed bit`, (t) => {
    const [sealer, opener] = [create(true), create(false)];
    const [source, record, target] = [0, 1, 2].map(() => Buffer.allocUnsafeSlow(2048));
    const [from, at, to] = [source, record, target].map(openssl.addressOf);
    fc.assert(fc.property(bytes(keyLength), fc.array(fc.tuple(bytes(12), bytes(HEADER), bytes(1, 1600), fc.nat()), { minLength: 1, maxLength: 3 }), (key, records) => {
      t.true(sealer.setKey(key, keyLength) && opener.setKey(key, keyLength));
      for (const [nonce, header, inner, bit] of records) {
        const cipher = createCipheriv(name, key, nonce, { authTagLength: TAG }).setAAD(header);
        const expected = Buffer.concat([header, cipher.update(inner), cipher.final(), cipher.getAuthTag()]);
        Buffer.from(scratch.buffer).set(nonce, NONCE);
        scratch.setUint8(TYPE, inner.at(-1));
        source.set(inner);
        record.fill(0xee).set(header);
        t.true(sealer.seal(at, from, inner.length - 1));
        t.true(record.subarray(0, expected.length + 1).equals(Buffer.concat([expected, Buffer.of(0xee)])));
        t.true(opener.open(at, inner.length, to) && target.subarray(0, inner.length).equals(inner));
        for (const place of [(bit >>> 3) % expected.length, bit % HEADER, expected.length - 1 - (bit % TAG)]) {
          record.set(expected);
          record[place] ^= 1 << (bit & 7);
          t.false(opener.open(at, inner.length, to));
        }
      }
    }), runs(100));
    for (const each of [sealer, opener]) each.free();
  });

  testKind(`${title} does nothing without a key, or once freed`, (t) => {
    const aead = create(true);
    const record = Buffer.allocUnsafeSlow(64).fill(0);
    const at = openssl.addressOf(record);
    const tryBoth = () => [aead.seal(at, at + 40, 4), aead.open(at, 4, at + 40)];
    t.deepEqual(tryBoth(), [false, false]);
    t.true(aead.setKey(Buffer.alloc(keyLength, 1), keyLength));
    aead.free();
    aead.free();
    t.deepEqual(tryBoth(), [false, false]);
    t.deepEqual(record, Buffer.alloc(64));
  });
}

(hasRoutines ? test : test.skip)('the AES-NI routines are not used where OpenSSL finds no AES-NI', async (t) => {
  const code = `import { createShortGcm } from '${new URL('../../dist/core/tls/tls13/short-gcm.js', import.meta.url)}'; console.log(createShortGcm() !== null);`;
  const run = async (env) => (await execa(process.execPath, ['--input-type=module', '-e', code], { env })).stdout;
  t.deepEqual([await run({}), await run({ OPENSSL_ia32cap: '~0x200000000000000' })], ['true', 'false']);
});
