// npm run bench -- [SCENARIO...] [--rounds N] [--seconds N] [--servers h2o-ts,h2o] [--baseline DIRECTORY] [--h2o PROGRAM] [--list]
// --h2o names another build of H2O, such as PREFIX/bin/h2o, to run in place of Debian's.
// --baseline names a built checkout of another commit, which then runs beside this one and is what the ratios are over.
// Each file in scenarios/ exports `{name: {title, run(options)}}`. It needs Linux, two idle cores, wrk and h2load.
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { SERVER_NAMES, addBaseline, describeH2o, isInstalled, useH2o } from './rig/servers.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '2' },
    servers: { type: 'string', default: SERVER_NAMES.join(',') },
    baseline: { type: 'string' },
    h2o: { type: 'string' },
    list: { type: 'boolean' },
  },
});
const options = { rounds: Number(values.rounds), seconds: Number(values.seconds), servers: values.servers.split(',') };
if (values.baseline !== undefined) {
  addBaseline(values.baseline);
  options.servers.push('baseline');
}
if (values.h2o !== undefined) useH2o(values.h2o);
const scenarios = {};
for (const file of readdirSync(new URL('scenarios', import.meta.url)))
  Object.assign(scenarios, (await import(`./scenarios/${file}`)).default);

const unknown = positionals.find((name) => !(name in scenarios));
if (values.list || unknown !== undefined) {
  if (unknown !== undefined) console.error(`There is no scenario "${unknown}". There are:`);
  for (const [name, { title }] of Object.entries(scenarios)) console.log(`${name.padEnd(22)}${title}`);
  process.exit(unknown === undefined ? 0 : 2);
}

console.log(
  `${cpus()[0].model}, ${cpus().length} cores, Node ${process.version}; medians of ${options.rounds} rounds of ` +
    `${options.seconds} s`,
);
if (isInstalled('h2o')) console.log(describeH2o());
for (const name of options.servers.filter((server) => !isInstalled(server)))
  console.log(`${name} is not installed, and is left out`);
for (const name of positionals.length > 0 ? positionals : Object.keys(scenarios)) {
  console.log(`\n${name}: ${scenarios[name].title}`);
  try {
    await scenarios[name].run(options);
  } catch (error) {
    console.error(`  failed: ${error.message}`);
    process.exitCode = 1;
  }
}
