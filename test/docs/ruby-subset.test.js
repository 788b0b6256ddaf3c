// The tables of docs/ruby-subset.md list exactly what the library of compiled handlers declares.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { loadLibrary } from '../../dist/core/features/ruby/library/core-library.js';

const page = readFileSync(new URL('../../docs/ruby-subset.md', import.meta.url), 'utf8');
const LABELS = {
  'NilClass': 'nil',
  'TrueClass': 'true, false',
  'FalseClass': 'true, false',
  'Numeric': 'Integer, Float',
  'Digest::Base': 'Digest::MD5 and the others',
  'H2O::Hmac': 'Digest::HMAC',
};

/** For each row, its label and the names in it. */
function rowsUnder(heading) {
  const [section] = page.split(`\n## ${heading}\n`)[1].split('\n## ');
  const rows = [...section.matchAll(/^\| ([^|]+) \| `(.*)` \|$/gm)];
  return Object.fromEntries(rows.map(([, label, names]) => [label, names.replaceAll('\\|', '|').split(' ')]));
}

function declared(tables) {
  const rows = {};
  for (const { owner, methods } of tables) {
    const name = owner.name.replace(/^#<Class:(.*)>$/, '$1');
    const label = LABELS[name] ?? name;
    rows[label] = [...new Set([...(rows[label] ?? []), ...Object.keys(methods).join(' ').split(' ')])].sort();
  }
  return rows;
}

test('the page lists every method of the library, and no other', async (t) => {
  const { methods } = await loadLibrary(null);
  t.deepEqual(rowsUnder('Methods of values'), declared(methods.filter(({ owner }) => owner.kind !== 'singleton')));
  t.deepEqual(rowsUnder('Methods of classes'), declared(methods.filter(({ owner }) => owner.kind === 'singleton')));
});
