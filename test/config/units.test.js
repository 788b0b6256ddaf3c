import test from 'ava';
import fc from 'fast-check';
import { DIRECTIVES } from '../../dist/core/plan/features.js';
import { parseDuration, parseSize } from '../../dist/core/system/units.js';
import { BASE, load } from '../support/config.js';

/** Gives what a directive makes of a value, followed by the codes of its diagnostics. */
function read(name, value) {
  const found = [];
  const note = (_at, code) => void found.push(code);
  return [DIRECTIVES.get(name).shape.read({ kind: 'scalar', value, at: {} }, { error: note, warn: note }), ...found];
}

const reads = test.macro({
  exec: (t, name, value, ...expected) => t.deepEqual(read(name, value), expected),
  title: (_, name, value) => `${name}: ${value}`,
});

for (const name of ['proxy.timeout.io', 'fastcgi.timeout.io', 'fastcgi.timeout.keepalive', 'http2-dos-delay']) {
  test(reads, name, '60', 60);
  test(reads, name, '60s', 60_000);
  test(reads, name, '1m', 60_000);
  test(reads, name, '250 ms', 250);
}
for (const name of ['http1-request-timeout', 'http2-idle-timeout', 'handshake-timeout', 'mruby.timeout']) {
  test(reads, name, '60', 60);
  test(reads, name, '500ms', 0.5);
  test(reads, name, '1h30m', 5400);
  test(reads, name, '10 seconds', 10);
}
for (const name of [
  'limit-request-body',
  'temp-buffer-threshold',
  'proxy.max-buffer-size',
  'http2-input-window-size',
]) {
  test(reads, name, '100000', 100_000);
  for (const value of ['10m', '10M', '10MB', '10 MiB']) test(reads, name, value, 10 * 1024 ** 2);
  test(reads, name, '1.5G', 1.5 * 1024 ** 3);
}
test(reads, 'expires', '12h', 43_200);
test(reads, 'expires', '1 Year', 31_536_000);
test(reads, 'expires', '2   days', 172_800);
test(reads, 'expires', '0', undefined, 'invalid-value');
test(reads, 'http1-request-timeout', '5M', 5, 'ignored-unit');
test(reads, 'limit-request-body', '10s', 10, 'ignored-unit');
test(reads, 'http2-dos-delay', '100s', 100, 'ignored-unit');
test(reads, 'max-connections', '10k', 10, 'ignored-unit');

test('every directive whose help speaks of a time or a size takes a unit', (t) => {
  const bare = [...DIRECTIVES.values()].filter(
    ({ name, help, shape, unsupported }) =>
      !unsupported &&
      shape.expects.startsWith('a whole number') &&
      !shape.expects.includes('such as') &&
      (/timeout|interval|delay|size/.test(name) || /^(milli)?seconds|in (bytes|(milli)?seconds)/i.test(help)),
  );
  t.deepEqual(
    bare.map(({ name }) => name),
    [],
  );
});

test('an unknown unit is a warning for a directive of H2O, and an error for one of ours', async (t) => {
  const { found, diagnostics } = await load(`${BASE}handshake-timeout: 10x\nsend-timeout: 10x`);
  t.deepEqual(found, ['3:20 warning ignored-unit', '4:15 error invalid-value']);
  t.is(diagnostics[1].message, 'expected a number of seconds, or a time such as 500ms or 2m, but found "10x"');
});

test('any text is read as a whole number of microseconds or bytes, or is refused', (t) => {
  const pieces = fc.constantFrom('0', '1', '25', '.', ' ', '-', 'm', 's', 'M', 'k', 'B', 'e', 'day', '9'.repeat(400));
  const isSound = (value) => value === null || (Number.isInteger(value) && value >= 0);
  const property = fc.property(
    fc.string({ unit: pieces }),
    (text) => isSound(parseDuration(text)) && isSound(parseSize(text)),
  );
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 2000 }));
});
