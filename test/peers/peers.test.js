// Runs each case of the tables against Debian's h2o and against ours.
import test from 'ava';
import { testWith } from '../support/programs.js';
import { HAS_RUBY, rubyTest } from '../support/ruby.js';
import { judge } from './judge.js';
import { observe } from './observe.js';
import { startSite } from './site.js';
import { SITES } from './tables.js';

const PROTOCOLS = ['http1', 'tls', 'h2'];

/** The cases of a site share its servers, and one site runs at a time. */
let running = null;
test.after.always(stopSite);

for (const site of SITES) {
  const { serial } = site.ruby === 'Ruby VM' && !HAS_RUBY ? rubyTest : testWith('debian-h2o', ...(site.needs ?? []));
  for (const [title, request, options = {}] of site.cases) {
    serial(`${site.title}: ${title}`, async (t) => {
      const sides = await serversOf(site);
      const faults = [];
      for (const protocol of [options.over ?? (typeof request === 'function' ? 'http1' : PROTOCOLS)].flat()) {
        faults.push(...(await runCase(sides, request, options, protocol)).map((fault) => `over ${protocol}, ${fault}`));
      }
      t.is(faults.length, 0, faults.join('\n'));
    });
  }
}

async function runCase({ theirs, ours }, request, options, protocol) {
  const differs = [options.differs ?? []].flat().filter(({ over = protocol }) => [over].flat().includes(protocol));
  const cited = differs.flatMap((each) => Object.keys(each.ours));
  // Without a status to meet, a mistyped path would pass as two equal 404s.
  const gives = {
    ...(typeof request === 'string' && !cited.includes('status') && { status: options.status ?? 200 }),
    ...options.gives,
  };
  const stated = [...cited, ...Object.keys(gives)];
  const seen = await Promise.all([theirs, ours].map((side) => observe(side, request, options, protocol, stated)));
  return judge(...seen, { gives, differs });
}

async function serversOf(site) {
  if (running?.site !== site) {
    await stopSite();
    running = { site, started: startSite(site.config, site.ruby) };
  }
  return running.started;
}

function stopSite() {
  return running?.started.then(
    ({ stop }) => stop(),
    () => {},
  );
}
