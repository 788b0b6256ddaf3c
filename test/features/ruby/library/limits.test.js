// What the library will not do: calls that the compiler must leave to the VM, and work that must not stop the worker.
import test from 'ava';
import { loadLibrary } from '../../../../dist/core/features/ruby/library/core-library.js';
import { checkEngine, showing, startRubySite } from '../../../support/ruby.js';

const TOO_LARGE = [
  '"a" * 10**9',
  '"a".ljust(10**9)',
  '"%1000000000d" % 1',
  '"%.1000000000f" % 1.5',
  'Time.at(0).strftime("%1000000000N")',
  '("x" * 100_000).gsub("x", "y" * 100_000)',
  '(["x" * 10**6] * 1000).join',
  '(["x" * 10**6] * 1000).to_json',
  '2**1000000000',
  '1 << 10**9',
  'n = 3; loop { n *= n }',
  '("9" * 10**7).to_i',
  'Array.new(10**8)',
  '[0] * 10**8',
  '[][10**8] = 1',
  '[1].values_at(0..10**8)',
  'File.read("/dev/zero")',
];
const TOO_SLOW = [
  '(1..10**12).to_a',
  '(1..).sum',
  '("a".."zzzzzzzzzz").count',
  '("a" * 60 + "!") =~ /^(a+)+\\1$/',
  '("a" * 10**6).include?("a" * 500_000 + "b")',
  '("a" * 10**6).rindex("a" * 500_000 + "b")',
  'a = [1]; 60.times { a = [a, a] }; a.inspect',
  'a = b = []; 60.times { a = [a, a]; b = [b, b] }; a == b',
];
const NEED_THE_VM = [
  'env["a"].force_encoding("UTF-8")',
  'env["a"].encode("UTF-8")',
  'env["a"].upcase(:turkic)',
  'env["a"].unpack("U*")',
  'env["a"].unpack(env["b"])',
  'env["a"].gsub(/a/)',
  'env["a"].split { }',
  'env["a"] =~ /\\p{Alpha}/',
  'env["a"] =~ /(a*)*b/',
  'env["a"] =~ /a/u',
  'Regexp.new("\\\\g<0>")',
  '2**env.size',
  '1.5.round(half: :even)',
  '1.5.round(env.size)',
  'numbers = [1].each',
  'File.open("a").read',
  'File.open("a", "w") { }',
  '[1].inject(env["a"])',
  'JSON.parse("1", allow_nan: true)',
  'Time.now.localtime(env["a"])',
];

const pathsOf = (expressions) => Object.fromEntries(expressions.map((code, i) => [`/${i}`, showing(code)]));

test('a result that is too large raises NoMemoryError', async (t) => {
  const site = await startRubySite(t, 'compiled', { 'mruby.timeout': 100, 'paths': pathsOf(TOO_LARGE) });
  for (const [i, code] of TOO_LARGE.entries()) {
    t.is((await site.get(`/${i}`)).status, 500, code);
    t.regex(site.errors.at(-1), /NoMemoryError/, code);
  }
});

test('work inside one method counts towards mruby.timeout', async (t) => {
  const site = await startRubySite(t, 'compiled', { 'mruby.timeout': 0.1, 'paths': pathsOf(TOO_SLOW) });
  for (const [i, code] of TOO_SLOW.entries()) t.is((await site.get(`/${i}`)).status, 503, code);
});

test('a pattern from a request that uses what is not built gets a 500 which says so', async (t) => {
  const site = await startRubySite(t, 'compiled', { paths: { '/': showing('"ab"[Regexp.new(env["HTTP_X"])]') } });
  t.is((await site.get('/', { headers: { x: '(a*)*' } })).status, 500);
  t.regex(site.errors.at(-1), /may be empty is not available in a compiled handler.*RegexpError/);
  t.is((await site.get('/', { headers: { x: '(?<=a).' } })).text, 'b');
});

test('a form of a call that is not built is never compiled', async (t) => {
  for (const code of NEED_THE_VM) {
    const config = { listen: 0, hosts: { default: { paths: { '/': showing(code) } } } };
    await t.throwsAsync(checkEngine(config, 'compiled'), { message: /VM/ }, code);
  }
});

test('the rare parts are loaded only for handlers that name them', async (t) => {
  const constantsFor = async (words) =>
    Object.keys((await loadLibrary(words)).constants).filter((name) => /^(JSON|Digest|Time|File|ENV)$/.test(name));
  t.deepEqual(await constantsFor('start_with? map Hash'), []);
  t.deepEqual(await constantsFor('to_json'), ['JSON']);
  t.deepEqual(await constantsFor('File mtime'), ['Time', 'File']);
});
