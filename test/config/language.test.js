import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { BASE, load, parse } from '../support/config.js';
import { tempDir } from '../support/files.js';

const map = (...pairs) => ({ pairs });

const reads = test.macro((t, text, expected, others) => {
  const { value, found } = parse(text, others);
  t.deepEqual(found, []);
  t.deepEqual(value, expected);
});

const refuses = test.macro((t, text, place, message, others) => {
  const { found, messages } = parse(text, others);
  t.deepEqual(found, [place]);
  if (typeof message === 'string') t.is(messages[0], message);
  else t.regex(messages[0], message);
});

test('keys repeat, in order', reads, 'a: 1\nb: 2\na: 3', map(['a', '1'], ['b', '2'], ['a', '3']));
test(
  'every scalar is text as written',
  reads,
  'a: [010, 1.0, ~, null, no, !!int 0x1, 1e3]',
  map(['a', ['010', '1.0', '~', 'null', 'no', '0x1', '1e3']]),
);
test('an alias may come before its anchor', reads, 'a: *x\nb: &x 1', map(['a', '1'], ['b', '1']));
test(
  'only later keys override a merge',
  reads,
  'a: 0\n<<: {a: 1, a: 2, b: 1}\nb: 2',
  map(['a', '0'], ['a', '1'], ['a', '2'], ['b', '2']),
);
test(
  'the first mapping of a merged list wins, and goes last',
  reads,
  '<<: [{a: 1}, {a: 2, b: 2}]',
  map(['b', '2'], ['a', '1']),
);
test('the later of two merges wins', reads, '<<: {a: 1}\n<<: {a: 2}', map(['a', '2']));
test('merges nest', reads, 'a: &x {<<: {k: 1}}\nb: {<<: *x}', map(['a', map(['k', '1'])], ['b', map(['k', '1'])]));
test(
  'quoted text may go on at any indent',
  reads,
  'a:\n  b: "x\n  y\nz"\n  c: \'1\n2\'',
  map(['a', map(['b', 'x y z'], ['c', '1 2'])]),
);
test(
  'a list may go on at any indent',
  reads,
  'a:\n  b: [1,\n2, {k:\nv}\n]\n  c: |\n    x\n  d: 3',
  map(['a', map(['b', ['1', '2', map(['k', 'v'])]], ['c', 'x\n'], ['d', '3'])]),
);
test('a comment may touch a quote', reads, 'a: "x"#c\nb: [1]#c', map(['a', 'x'], ['b', ['1']]));
test('document markers are fine', reads, '%YAML 1.1\n---\na: on\n...\n---\n', map(['a', 'on']));
test('a file is included', reads, 'a: !file DIR/i\n<<: !file DIR/i', map(['a', map(['k', '1'])], ['k', '1']), {
  i: 'k: 1',
});
test(
  'anchors pass out of and into includes',
  reads,
  'a: &out 1\nb: !file DIR/i\nc: *in',
  map(['a', '1'], ['b', ['1', '2']], ['c', '2']),
  { i: '[*out, &in 2]' },
);
test(
  "each include's own anchor comes first",
  reads,
  '[!file DIR/i, !file DIR/j]',
  [
    ['1', '1'],
    ['2', '2'],
  ],
  { i: '[&x 1, *x]', j: '[&x 2, *x]' },
);
test('a pattern joins mappings in name order', reads, '<<: !file DIR/d/*.conf', map(['k', '1'], ['k', '2']), {
  'd/b.conf': 'k: 2',
  'd/a.conf': 'k: 1',
  'd/empty.conf': '# no',
  'd/.a.conf': 'k: 3',
  'd/a.conf~': 'k: 4',
  'd/sub.conf/x': '',
});
test('a pattern joins lists, across directories', reads, 'a: !file DIR/s?/l', map(['a', ['1', '2']]), {
  's1/l': '[1]',
  's2/l': '[2]',
  's3/m': '[3]',
  's4': '',
});
test('a pattern may match nothing', reads, 'a: 1\n<<: !file DIR/*.none', map(['a', '1']));
test(
  'H2O_ROOT is the package',
  reads,
  'a: !env H2O_ROOT',
  map(['a', fileURLToPath(new URL('../..', import.meta.url)).slice(0, -1)]),
);

test('a variable is text, never YAML', (t) => {
  process.env.H2O_TEST_VALUE = '{a: *b}\n';
  t.deepEqual(parse('a: !env H2O_TEST_VALUE').value, map(['a', '{a: *b}\n']));
});

test('the first anchor of a name wins, with a warning', (t) => {
  const { value, found } = parse('[&x 1, &x 2, *x]');
  t.deepEqual([value, found], [['1', '2', '1'], ['1:11 warning no-effect']]);
});

test('a second document is not read, with a warning', (t) => {
  const { value, found } = parse('a: 1\n---\nb: 2');
  t.deepEqual([value, found], [map(['a', '1']), ['2:1 warning no-effect']]);
});

test('a block knows where its text begins', (t) => {
  const { line, column } = parse('a:\n  b: |  # c\n     x\n').tree.entries[0].value.entries[0].value.textAt;
  t.deepEqual([line, column], [3, 6]);
});

const SAMPLE = '# note\na: "é 日本"\nb: |\n  x\n  y\n';
const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (character) => character.codePointAt(0)).buffer);
for (const [name, bytes] of Object.entries({
  'a BOM': `\uFEFF${SAMPLE}`,
  'CRLF': SAMPLE.replaceAll('\n', '\r\n'),
  'CR': SAMPLE.replaceAll('\n', '\r'),
  'Ctrl-Z at the end': `${SAMPLE}\x1a`,
  'UTF-16LE': Buffer.from(`\uFEFF${SAMPLE}`, 'utf16le'),
  'UTF-16LE with no mark': Buffer.from(SAMPLE, 'utf16le'),
  'UTF-16BE': Buffer.from(`\uFEFF${SAMPLE}`, 'utf16le').swap16(),
  'UTF-32LE': utf32(`\uFEFF${SAMPLE}`),
  'UTF-32BE': utf32(SAMPLE).swap32(),
  'Latin-1 in a comment': Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(SAMPLE)]),
}))
  test(`a file saved with ${name}`, reads, bytes, map(['a', 'é 日本'], ['b', 'x\ny\n']));

test(
  'Latin-1 in a value',
  refuses,
  Buffer.from('a: caf\xe9', 'latin1'),
  '1:4 error encoding',
  /save the file as UTF-8/,
);
test('a control character', refuses, 'a: b\x1b[0m', '1:5 error encoding', /control character/);
test(
  'tabs as indent',
  refuses,
  'a:\n\tb:\n\t\tc: 1\n',
  '2:1 error bad-indent',
  'YAML cannot be indented with tabs; use plain spaces, here and on 1 other line',
);
test('no-break spaces as indent', refuses, 'a:\n\u00a0\u00a0b: 1\n', '2:1 error bad-indent', /U\+00A0/);
test(
  'a no-break space after a colon',
  refuses,
  'a: 1\nb:\u00a02\nc: 3',
  '2:3 error odd-space',
  /U\+00A0.*write: b: 2$/,
);
test(
  'a no-break space after the only colon',
  refuses,
  'listen:\n  port:\u00a080',
  '2:8 error odd-space',
  /write: port: 80$/,
);
test('a Markdown fence', refuses, '```yaml\n# a\na: 1\n```', '1:1 error syntax', /Markdown fence/);
test(
  'a merge conflict',
  refuses,
  'a: 1\n<<<<<<< HEAD\nb: 1\n=======\nb: 2\n>>>>>>> x',
  '2:1 error syntax',
  /merge conflict/,
);
test('a template', refuses, 'a: 1\n{{if x}}\nb: 1\n{{end}}', '2:1 error syntax', /template/);
test('curly quotes', refuses, 'a: “/srv”', '1:4 error curly-quotes', /write: a: "\/srv"$/);
test(
  'curly quotes around a colon',
  refuses,
  'header.add: “X-A: b”',
  '1:13 error curly-quotes',
  /write: header.add: "X-A: b"$/,
);
test('curly quotes in a list', refuses, 'a: [‘x’, ‘y’]', '1:5 error curly-quotes', /write: a: \['x', 'y'\]$/);
test('an apostrophe is text', reads, 'a: it’s', map(['a', 'it’s']));
test(
  'an unquoted wildcard',
  refuses,
  'h:\n  *.example.com:\n    a: 1\n  b: 2',
  '2:3 error unquoted-value',
  /write: "\*\.example\.com":$/,
);
test(
  'an unquoted wildcard with a port',
  refuses,
  'h:\n  *.example.com:443: {a: 1}',
  '2:3 error unquoted-value',
  /write: "\*\.example\.com:443": \{a: 1\}$/,
);
test(
  'an unquoted wildcard value',
  refuses,
  'a: *.example.com',
  '1:4 error unquoted-value',
  /write: a: "\*\.example\.com"$/,
);
test(
  'an unquoted IPv6 host',
  refuses,
  'h:\n  [::1]:8080:\n    a: 1',
  '2:3 error unquoted-value',
  /write: "\[::1\]:8080":$/,
);
test(
  'an unquoted log format',
  refuses,
  'format: %h "%r" # c',
  '1:9 error unquoted-value',
  /write: format: '%h "%r"' # c$/,
);
test('an unquoted header', refuses, 'header.add: X-A: b', '1:13 error unquoted-value', /write: header.add: "X-A: b"$/);
test('a backslash in double quotes', refuses, 'match: "^/\\d+"', '1:11 error syntax', /write: match: '\^\/\\d\+'$/);
test('no space after a colon', refuses, 'a: 1\nport:80\nb: 2', '2:5 error syntax', /write: port: 80$/);
test('an open quote', refuses, 'a: "x\nb: 1\nc: "y"\n', '1:4 error syntax', 'this " is never closed');
test('an open bracket', refuses, 'a: [x, y\nb: 1\nc: 2\n', '1:4 error syntax', 'this [ is never closed');
test('a line indented too far', refuses, 'a: 1\n  b: 2\n', '2:3 error syntax', /indented below line 1/);
test('a line indented like no other', refuses, 'a:\n    b: 1\n  c: 2\n', '3:3 error syntax', /not indented like/);
test('a first line that is indented', refuses, '# c\n a: 1\nb: 2\nc: 3\n', '2:2 error syntax', /first key is indented/);
test('an empty file', refuses, '# nothing\n', '1:1 error missing-directive', /is empty/);
test('an unknown anchor', refuses, 'a: &paths 1\nb: *path', '2:4 error unknown-anchor', /did you mean "paths"/);
test('an unknown tag', refuses, 'a: !include x', '1:13 error unknown-tag', /!file/);
test('an unset variable', refuses, 'a: !env constructor', '1:9 error unset-variable', /constructor is not set/);
test('a merge of text', refuses, '<<: x', '1:1 error invalid-value', /takes a mapping/);
test(
  'a missing include, with a file beside',
  refuses,
  'a: !file beside.conf',
  '1:10 error unreadable-file',
  /did you mean DIR\/beside.conf/,
  { 'beside.conf': '1' },
);
test("a pattern's missing directory", refuses, 'a: !file DIR/no/*.conf', '1:10 error unreadable-file', /ENOENT/);
test('a fault inside an include', refuses, 'a: !file DIR/i', 'i:2:4 error unquoted-value', /quotes/, {
  i: 'a: 1\nb: %h',
});
test(
  'an include cycle',
  refuses,
  'a: !file DIR/i',
  'i:1:10 error include-cycle',
  /DIR\/h2o.conf -> DIR\/i -> DIR\/h2o.conf/,
  { i: 'a: !file DIR/h2o.conf' },
);
test('an alias inside its anchor', refuses, 'a: &x [*x]', '1:8 error alias-cycle', /inside/);
test('an endless file', refuses, 'a: !file /dev/zero', '1:10 error too-large', /16 MiB/);
test('deep nesting', refuses, '['.repeat(100_000), '1:100 error syntax', /nested more than 100/);

const chain = (count, link) =>
  `- &a0 x\n${Array.from({ length: count }, (_, index) => `- &a${index + 1} ${link(`*a${index}`)}\n`).join('')}`;
test(
  'an alias blow-up',
  refuses,
  chain(50, (alias) => `[${alias}, ${alias}]`),
  '18:15 error too-large',
  /over 1,000,000 values/,
);
test(
  'nesting through aliases',
  refuses,
  chain(500, (alias) => `[${alias}]`),
  '101:10 error too-large',
  /nested more than 200/,
);

test('an include blow-up', (t) => {
  const others = Object.fromEntries(
    Array.from({ length: 12 }, (_, index) => [`i${index}`, `[${`!file DIR/i${index + 1},`.repeat(10)}]`]),
  );
  t.regex(parse('a: !file DIR/i0', { ...others, i12: 'x' }).found.join(), /^i\d+:1:\d+ error too-large$/);
});

test('an error in an alias or include is reported once, where it is written', async (t) => {
  const text =
    'listen: 80\nstash: &p {/: {file.dri: x}}\nhosts:\n  a: {paths: *p}\n  b: {paths: *p}\n  c: !file DIR/c\n';
  t.deepEqual((await load(text, { c: 'paths: {}\nuser: x' })).found, [
    '2:16 error unknown-directive',
    'c:2:1 error wrong-level',
  ]);
});

test('typing mistakes do not hide other errors', async (t) => {
  const { found } = await load(`${BASE}header.add: X-A: b\nfile.etag: maybe\nheader.set: X-B: c\nlisen: 1\n`);
  t.deepEqual(found, [
    '3:13 error unquoted-value',
    '4:12 error invalid-value',
    '5:13 error unquoted-value',
    '6:1 error unknown-directive',
  ]);
});

test('what could not be read causes no further errors', async (t) => {
  const text =
    'listen: {port: !env H2O_TEST_UNSET}\nlisten: {<<: !file DIR/no}\nhosts:\n  a: !file DIR/no\n  b: {<<: !file ' +
    'DIR/no}\n';
  t.deepEqual((await load(text)).found, [
    '1:21 error unset-variable',
    '2:20 error unreadable-file',
    '4:12 error unreadable-file',
    '5:17 error unreadable-file',
  ]);
  const { found, skipped, directory } = await load(text, {}, { checkFiles: false });
  t.deepEqual([found, skipped], [[], ['the unset variable H2O_TEST_UNSET', `the included ${directory}/no`]]);
});

test('errors stop being counted at a thousand', async (t) => {
  const { diagnostics } = await load(BASE + Array.from({ length: 3000 }, (_, index) => `q${index}: 1\n`).join(''));
  t.deepEqual([diagnostics.length, diagnostics.at(-1).code], [1001, 'too-many-errors']);
});

test('.. after a link leads where the system takes it', async (t) => {
  const root = tempDir({
    'releases/1/www/a': '',
    'releases/shared/a.conf': 'num-threads: 3',
    'shared/a.conf': 'num-threads: 5',
  });
  symlinkSync('releases/1', join(root, 'current'));
  const shared = `${root}/current/../shared`;
  const { plan } = await load(
    `${BASE}<<: !file ${shared}/*.conf\nerror-log: ${shared}/errors\npid-file: ${root}/current/www/../pid`,
  );
  t.like(plan.process, {
    workers: 3,
    errorLog: join(root, 'releases/shared/errors'),
    pidFile: join(root, 'current/pid'),
  });
  const guarded = await load(
    `listen: 8080\nhosts: {a: {paths: {/: {mruby.handler: 'Htpasswd.new("${shared}/a.conf", "r")'}}}}`,
  );
  t.is(
    guarded.plan.steps.find(({ name }) => name === 'mruby.handler').marks.passwordFiles[0],
    join(root, 'releases/shared/a.conf'),
  );
});
