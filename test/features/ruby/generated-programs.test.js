// Programs that are generated inside the subset must do the same compiled as in the VM: the same answer, or the same
// exception from the same line.
import { runs } from '../../support/fuzz.js';
import { CORNER_CASES } from '../../support/ruby-corners.js';
import { generatePrograms } from '../../support/ruby-programs.js';
import { ENGINES, rubyTest as test, startRubySite } from '../../support/ruby.js';

const { seed, numRuns } = runs(80);
const programs = [...CORNER_CASES, ...generatePrograms(seed, numRuns)];
const PROGRAMS_IN_A_VM = 500;
const REQUESTS = ['/ab-12?x=1', '?b'];

/** What a client and the error log show of one request. Addresses differ, and so do the frames of Ruby's own methods. */
async function outcomeOf(site, path) {
  const { status, text } = await site.get(path);
  const logged = site.errors.find((line) => line.includes(`in request:${path}:`)) ?? '';
  const [, error] = /^(.*?, from [^,]*?:\d+):in /.exec(logged) ?? [logged, logged];
  return `${status} ${text} ${error}`.replace(/0x[0-9a-f]{8}/g, 'ADDRESS');
}

test('generated programs and corner cases give the same answers and errors in both engines', async (t) => {
  const statuses = new Set();
  for (let start = 0; start < programs.length; start += PROGRAMS_IN_A_VM) {
    const batch = programs.slice(start, start + PROGRAMS_IN_A_VM);
    const paths = Object.fromEntries(batch.map((code, index) => [`/${index}`, { 'mruby.handler': code }]));
    const sites = [];
    for (const engine of ENGINES) sites.push(await startRubySite(t, engine, { 'mruby.timeout': 100, paths }));
    for (const [index, code] of batch.entries()) {
      for (const request of REQUESTS) {
        const [compiled, inVm] = await Promise.all(sites.map((site) => outcomeOf(site, `/${index}${request}`)));
        t.is(compiled, inVm, `seed ${seed}, request ${request}:\n${code.slice(code.indexOf('lambda do'))}`);
        statuses.add(compiled.slice(0, 3));
      }
    }
    await Promise.all(sites.map((site) => site.close()));
  }
  t.true(statuses.has('200') && statuses.has('500'));
});
