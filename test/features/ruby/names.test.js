import { readFileSync } from 'node:fs';
import { NAMES_FILE, askForNames } from '../../support/ruby-names.js';
import { startOracle } from '../../support/ruby-oracle.js';
import { rubyTest as test } from '../../support/ruby.js';

test("the compiler's list of the VM's names is fresh", async (t) => {
  const oracle = await startOracle();
  t.teardown(oracle.close);
  t.deepEqual(
    JSON.parse(readFileSync(NAMES_FILE, 'utf8')),
    await askForNames(oracle.ask),
    'run node scripts/ruby-names.js',
  );
});
