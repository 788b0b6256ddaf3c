// Compiled code runs on the worker's own loop. Whatever it does, it gets an error and the server goes on.
import test from 'ava';
import { app, showing, startRubySite } from '../../support/ruby.js';

const ENDLESS = {
  while: 'while true; end',
  rescued: 'begin; loop {}; rescue Exception; retry; ensure; $ensured = true; end',
  retry: 'begin; raise "again"; rescue; retry; end',
  range: '(1..).each {}',
  library: '(1..10**15).count { |n| n.odd? }',
  waited: 'sleep 0; loop {}',
  body: '[200, {}, Enumerator.new { loop {} }]',
};
const GREEDY = {
  recursion: ['f = ->(n) { f[n + 1] + 1 }; f[0]', /SystemStackError/],
  nesting: ['a = []; 100_000.times { a = [a] }; a.to_s', /SystemStackError/],
  string: ['s = "x"; loop { s += s }', /NoMemoryError/],
  array: ['a = [1]; loop { a = [*a, *a] }', /NoMemoryError/],
  pattern: ['"a" =~ /#{"(" + env["QUERY_STRING"]}/', /RegexpError/],
};
const pathsOf = (cases) =>
  Object.fromEntries(Object.entries(cases).map(([name, code]) => [`/${name}`, app([code].flat()[0])]));

test('a handler that never ends gets a 503, and its globals are kept', async (t) => {
  const paths = { ...pathsOf(ENDLESS), '/state': showing('[$count = ($count || 0) + 1, $ensured]') };
  const site = await startRubySite(t, 'compiled', { 'mruby.timeout': 0.1, paths });
  t.is((await site.get('/state')).text, '[1, nil]');
  for (const name of Object.keys(ENDLESS)) {
    const outcome = await site.get(`/${name}`).then(
      ({ status }) => status,
      () => 'cut',
    );
    t.is(outcome, name === 'body' ? 'cut' : 503, name);
    t.regex(
      site.errors.find((line) => line.includes(`/${name}:`)),
      /a handler ran for more than mruby.timeout \(0.1 s\)/,
    );
  }
  t.is((await site.get('/state')).text, '[2, nil]');
});

test('one that takes too much gets a 500', async (t) => {
  const paths = {
    ...pathsOf(GREEDY),
    '/heap': app('a = []; loop { a << ("x" * 20_000_000).tap { |s| s.include?("y") } }'),
    '/backtrack': showing('("a" * 5000 + "!") =~ /^(a+)+$/ ? 1 : 0'),
    '/patient': showing('sleep 0 until $stop'),
    '/stop': showing('$stop = true'),
  };
  const site = await startRubySite(t, 'compiled', { 'mruby.timeout': 100, paths });
  for (const [name, [, error]] of Object.entries({ ...GREEDY, heap: ['', /NoMemoryError/] })) {
    t.is((await site.get(`/${name}`)).status, 500, name);
    t.regex(site.errors.at(-1), error);
  }
  t.is((await site.get('/backtrack')).text, '0');
  // One that waits in a loop lets others run.
  t.deepEqual(
    (await Promise.all([site.get('/patient'), site.get('/stop')])).map(({ status }) => status),
    [200, 200],
  );
});
