// Generated calls for the methods that read a little language of their own, which random arguments would seldom reach.
import { call, constant } from './differences.js';
import {
  anything,
  below,
  derived,
  fraction,
  integer,
  made,
  moment,
  pick,
  several,
  small,
  text,
  times,
} from './generators.js';
import { custom, float, hash, regexp, symbol } from './samples.js';

const words = (list) => list.trim().split(/\s+/);
const kernel = custom('self', () => null);

const ATOMS =
  words(String.raw`a a a b b c A B 1 - _ / \/ \. . . \d \w \W \s \S \h \n \x61 \141 \0 \xff \e \y ] } , [ab] [^a] [a-c] [^\WB]
  [-a] [a-] [Z-b] [\d.] [^\n] []a] [[:alpha:]] [[:^upper:]] [[:punct:]] [a-z&&[^b]] [a[bc]] [\b] [a-c-e] [\x80-\xff] [^[:lower:]]`);
const ANCHORS = words(String.raw`^ $ \A \z \Z \b \B \G \1 \2 \k<x> (?i) (?-i) (?m) (?x) (?#c)`);
const QUANTIFIERS = words('* + ? *? +? ?? *+ ++ ?+ {2} {1,2} {2,} {,2} {0} {1,2}? {2}? {1,2}+');
const OPENINGS = words("( ( ( (?: (?: (?<x> (?<y> (?'x' (?= (?! (?<= (?<! (?> (?i: (?-i: (?mx:");
const DEBRIS = [...'()[]{}*+?|\\^-& #\n', '{,}', '(?', '[^', '&&', '[:', '{2,1}', '\\x'];

function patternSource(depth = 0) {
  const piece = () => {
    if (below(40) === 0) return pick(DEBRIS);
    if (below(6) === 0) return pick(ANCHORS);
    const atom = depth < 2 && below(4) === 0 ? `${pick(OPENINGS)}${patternSource(depth + 1)})` : pick(ATOMS);
    return atom + (below(3) === 0 ? pick(QUANTIFIERS) : '');
  };
  const branch = () => piece() + several(2, piece).join('');
  return below(4) === 0 ? `${branch()}|${below(8) ? branch() : ''}` : branch();
}

function patternCall() {
  const pattern = regexp(patternSource(), pick(['', '', 'i', 'm', 'x', 'imx']));
  const subject = made([...'aaaabbbcAB1-_/. \n\xff', 'ab', 'aa'], 9);
  return pick([
    () => call(subject, 'scan', [pattern], { results: [1] }),
    () => call(subject, 'scan', [pattern], { results: [1] }),
    () => call(subject, pick(['split', 'rindex', 'match?', 'partition', 'rpartition', 'start_with?']), [pattern]),
    () =>
      call(subject, pick(['gsub', 'sub', '[]=']), [
        pattern,
        pick(['<\\0>', '\\1|\\2', "\\`\\'\\\\\\+", '\\k<x>', '\\k<', '\\']),
      ]),
    () => call(subject, 'slice!', [pattern, below(3)]),
    () => call(pattern, pick(['to_s', 'inspect'])),
  ])();
}

function randomFloat() {
  const bits = Uint32Array.of(below(2 ** 32), below(2 ** 32));
  return float(
    pick([
      new Float64Array(bits.buffer)[0],
      (below(2 ** 32) / 2 ** 32) * 10 ** (below(40) - 20),
      (below(2000) * 10 + 5) / 10 ** below(6),
    ]),
  );
}

const anyFloat = () => (below(2) ? fraction() : randomFloat());

function formatCall() {
  const layout = () =>
    made([...' #+-0'], 2) + pick(['', '', '1', '8', '12']) + pick(['', '', '.0', '.1', '.2', '.5', '.17', '.']);
  if (below(5) === 0) {
    const template = made([...'%%%%%dsf*.-5 \n', '1$', '2$', '<a>', '{a}', '<c>', '<', 'y'], 7);
    return call(kernel, 'format', [template, ...(below(3) ? several(3, small) : [hash([symbol('a'), small()])])]);
  }
  const [letters, make] = pick([
    ['diuxXobB', integer],
    ['feEgGaA', anyFloat],
    ['fg', anyFloat],
    ['spc', text],
    ['dxfespc', anything],
  ]);
  return call(kernel, 'format', [`%${layout()}${pick([...letters])}`, make()]);
}

function numberCall() {
  const source = made([...'0001123789__..--+ eEaFxbo\n\0', '0x', '0b', '1e3', '123456789012'], 6);
  return pick([
    () => call(source, pick(['to_i', 'to_f', 'hex', 'oct'])),
    () => call(source, 'to_i', [pick([0, 2, 8, 16, 36])]),
    () =>
      call(kernel, pick(['Integer', 'Float']), [source], {
        keywords: below(4) ? null : hash([symbol('exception'), false]),
      }),
    () => call(kernel, 'Integer', [source, pick([2, 8, 10, 16, -16, 1])]),
    () => call(anyFloat(), pick(['to_s', 'to_json', 'to_i'])),
    () => call(anyFloat(), pick(['round', 'floor', 'ceil', 'truncate']), [below(23) - 8]),
  ])();
}

function textCall() {
  const list = () => made([...'aabcz-^\\19', 'a-c', 'b-z', '0-9'], 4);
  const subject = made([...'aabbcczZ-^\\199 '], 6);
  return pick([
    () => call(subject, 'tr', [list(), list()]),
    () => call(subject, pick(['delete', 'squeeze', 'count']), [list(), ...several(1, list)]),
    () => call(made([...'azZ099-.\xff'], 5), 'succ'),
    () =>
      call(made([...'ab  ,,\n\0'], 8), 'split', [
        pick([null, ' ', ',', '', ', ', regexp(''), regexp('(,)|b*')]),
        below(6) - 1,
      ]),
    () =>
      call(
        made([...'ab\n\n\r,', '\r\n'], 6),
        'lines',
        several(1, () => pick([',', '\n', 'ab'])),
        { keywords: hash([symbol('chomp'), below(2) > 0]) },
      ),
    () => call(symbol(made([...'aA1_?!=@$-+*<>[]~'], 3)), 'inspect'),
  ])();
}

function jsonSource(depth = 0) {
  const string = () =>
    `"${made([...'ab \xff', '\xc3\xa9', ...words(String.raw`\n \" \\ \/ \u00e9 \u0000 \u20ac \ud83d\ude00 \ud800 \udc00 \q`)], 3)}"`;
  const space = () => pick(['', '', '', ' ', '\n', '/* a */', '// b\n']);
  const inner = () => space() + jsonSource(depth + 1) + space();
  const scalars = [
    string,
    () => pick(words('null true false 0 -0 12 -1.5 1e3 2.5E-7 12345678901234567890 0.1234567890123456789 NaN')),
  ];
  const nested = [() => `[${several(3, inner)}]`, () => `{${several(3, () => `${space()}${string()}:${inner()}`)}}`];
  return pick(depth < 2 ? [...scalars, ...nested, ...nested] : scalars)();
}

function jsonCall() {
  const json = constant('JSON');
  if (below(3) === 0) return call(json, pick(['generate', 'pretty_generate']), [anything()]);
  const source = jsonSource();
  const at = below(source.length + 1);
  const damaged = source.slice(0, at) + pick(['', ...'",:[]{}\\\n\0-.e/x ']) + source.slice(at + below(3));
  return call(json, 'parse', [below(2) ? source : damaged], {
    keywords: below(5) ? null : hash([symbol('symbolize_names'), true]),
  });
}

function packCall() {
  const directive = () =>
    pick([...'aAZHhmmCcnNvVsSlLqQ', 's>', 'L>', 'q<']) + pick(['', '', '*', '*', '0', '2', '3', '7']);
  const template = directive() + several(1, directive).join('');
  const encoded = () => made([...'QUJDw0+/==\n -', 'QQ==', 'QUI=', 'QUJD'], 6);
  if (below(2)) return call(pick([text, encoded])(), pick(['unpack', 'unpack1']), [template]);
  return call(several(3, pick([text, integer, () => text().repeat(30), anything])), 'pack', [template]);
}

function timeCall() {
  const directive = () =>
    `%${made([...'-0^#_'], 1)}${pick(['', '', '', '1', '6', '12'])}${pick(['', '', '', '', '', ':', '::', ':::', 'E', 'O'])}${pick([...'AaBbhCcDdeFGgHIjkLlMmNnPpRrSsTtUuVvWwXxYyZzzzz%Q+'])}`;
  if (below(4)) return call(moment(), 'strftime', [directive()]);
  const part = (most) => (below(12) ? below(most) : pick([null, '08', 'feb', 1.5, -1, 70]));
  return call(constant('Time'), pick(['utc', 'local']), [
    1890 + below(300),
    ...[14, 33, 26, 62, 62].map(part).slice(0, below(6)),
  ]);
}

function pathCall() {
  const path = () => made([...'ab///...~*', '..', '.rb'], 6);
  return pick([
    () => call(constant('File'), pick(['basename', 'dirname', 'extname']), [path()]),
    () => call(constant('File'), 'basename', [path(), pick(['.*', '.rb', 'b', 'a*', '/', path()])]),
    () =>
      call(
        constant('File'),
        'join',
        several(3, () => (below(5) ? path() : several(2, path))),
      ),
    () => call(constant('File'), 'expand_path', [path(), `/${path()}`]),
  ])();
}

function digestCall() {
  const algorithm = constant(`Digest::${pick(words('MD5 SHA1 SHA256 SHA384 SHA512'))}`);
  const key = text().repeat(pick([1, 40]));
  return pick([
    () => call(algorithm, pick(['digest', 'hexdigest', 'base64digest']), [text()]),
    () => call(constant('Digest::HMAC'), pick(['digest', 'hexdigest']), [text(), below(9) ? key : null, algorithm]),
    () => call(derived(derived(constant('Digest::HMAC'), 'new', key, algorithm), 'update', text()), 'hexdigest'),
  ])();
}

export const TOPICS = {
  'patterns': () => times(1200, patternCall),
  'formats': () => times(600, formatCall),
  'numbers as text': () => times(600, numberCall),
  'lists of characters and fields': () => times(400, textCall),
  'JSON documents': () => times(400, jsonCall),
  'packed bytes': () => times(300, packCall),
  'dates': () => times(400, timeCall),
  'paths': () => times(200, pathCall),
  'digests': () => times(40, digestCall),
};
