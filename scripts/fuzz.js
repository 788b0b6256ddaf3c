// npm run fuzz -- [--seed N] [--scale N] [FILE...]
// Runs the generated tests of every parser with a new seed, and `scale` times as many inputs as under ava.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';

const FILES = [
  'test/fuzz',
  'test/http1/parsers.test.js',
  'test/http2/hpack.test.js',
  'test/http3/qpack.test.js',
  'test/quic/wire.test.js',
  'test/features/cache/properties.test.js',
  'test/features/fastcgi/records.test.js',
  'test/features/log/round-trip.test.js',
  'test/features/ruby/generated-programs.test.js',
  'test/features/ruby/library/same-as-vm.test.js',
  'test/config/parse-properties.test.js',
  'test/system/words.test.js',
  'test/tls/openssl/records.test.js',
  'test/tls/quic/handshake.test.js',
];

const {
  values: { seed, scale },
  positionals,
} = parseArgs({
  allowPositionals: true,
  options: { seed: { type: 'string', default: String(randomInt(2 ** 31)) }, scale: { type: 'string', default: '50' } },
});
if (!/^-?\d+$/.test(seed) || !/^[1-9]\d*$/.test(scale)) {
  console.error(`--seed must be a whole number, and --scale one above 0; got ${seed} and ${scale}`);
  process.exit(2);
}

console.log(`To repeat this run: npm run fuzz -- --seed ${seed} --scale ${scale}`);
const { status } = spawnSync(
  'npx',
  ['ava', `--timeout=${60 + 10 * scale}s`, ...(positionals.length > 0 ? positionals : FILES)],
  {
    stdio: 'inherit',
    env: { ...process.env, FUZZ_SEED: seed, FUZZ_SCALE: scale },
  },
);
process.exit(status ?? 1);
