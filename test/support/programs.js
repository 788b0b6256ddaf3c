import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import test from 'ava';

/** Debian's H2O, by a name and a path that cannot be ours. */
const FIXED = { 'debian-h2o': '/usr/bin/h2o' };

export function findProgram(name) {
  if (name in FIXED) return existsSync('/usr/share/doc/h2o') && existsSync(FIXED[name]) ? FIXED[name] : undefined;
  return [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/lib/cgit']
    .map((directory) => join(directory, name))
    .find((path) => existsSync(path));
}

/** `test`, or a skip that names what is absent. Under `.ci/run`, which installs them all, an absent program fails. */
export function testWith(...names) {
  const absent = names.filter((name) => findProgram(name) === undefined).join(', ');
  if (absent === '') return test;
  const stand = (title) =>
    process.env.H2O_TEST_NO_SKIPS
      ? test(title, (t) => t.fail(`${absent} is not installed`))
      : test.skip(`${title} (needs ${absent})`, () => {});
  return Object.assign(stand, { serial: stand });
}
