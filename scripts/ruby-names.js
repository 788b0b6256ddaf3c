// node scripts/ruby-names.js   Asks the Ruby VM which methods, constants and globals it has, and writes them to
// share/h2o/ruby-names.json. The compiler needs them to tell a call that it can compile from one that needs the VM. Run
// this when the Ruby package changes, or when the compiled engine gains a class or the VM a method.
import { writeFileSync } from 'node:fs';
import { startOracle } from '../test/support/ruby-oracle.js';
import { NAMES_FILE, askForNames } from '../test/support/ruby-names.js';

const oracle = await startOracle();
writeFileSync(NAMES_FILE, `${JSON.stringify(await askForNames(oracle.ask), null, 2)}\n`);
await oracle.close();
