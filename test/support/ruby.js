import { once } from 'node:events';
import http from 'node:http';
import test from 'ava';
import { findRuby } from '../../dist/core/features/ruby/vm/package.js';
import { loadConfig } from '../../dist/core/plan/load.js';
import { startSite } from './site.js';

export const HAS_RUBY = findRuby() !== null;

/** `test`, or a skip where the optional package is absent. Under `.ci/run`, which installs it, that fails. */
export const rubyTest = HAS_RUBY || process.env.H2O_TEST_NO_SKIPS ? test : skipping();

function skipping() {
  const skip = (title) => test.skip(`${title} (needs the Ruby package)`, () => {});
  return Object.assign(skip, { skip: test.skip, serial: skip, before() {}, after: { always() {} } });
}

/** A path whose handler runs `body` with `env`. */
export function app(body) {
  return { 'mruby.handler': `lambda do |env|\n${body}\nend\n` };
}

/** A path that answers with the text of a Ruby expression. */
export function showing(expression) {
  return app(`[200, {}, [(${expression}).to_s]]`);
}

export const ENGINES = ['compiled', 'Ruby VM'];

/** A path that is outside the compiled subset. `startRubySite` leaves it out of a compiled site. */
export function onlyInVm(directives) {
  return { ...directives, 'mruby.compile': false };
}

/** Like `startSite`, but it throws unless every Ruby handler runs in this engine. */
export async function startRubySite(t, engine, { paths, ...settings }) {
  const wanted = Object.entries(paths).filter(([, path]) => engine !== 'compiled' || path['mruby.compile'] !== false);
  const config = {
    ...settings,
    'mruby.compile': engine === 'compiled',
    'hosts': { default: { paths: Object.fromEntries(wanted) } },
  };
  await checkEngine({ listen: 0, ...config }, engine);
  return startSite(t, config);
}

/** `config` is a configuration, or the path of one. */
export async function checkEngine(config, engine) {
  const { plan, diagnostics } = await loadConfig(config, { inProcess: typeof config !== 'string' });
  if (plan === null) throw new Error(diagnostics.map(({ file, message }) => `${file}: ${message}`).join('\n'));
  const strays = plan.steps.filter(({ name, marks }) => name.startsWith('mruby.') && marks.note !== engine);
  if (strays.length > 0)
    throw new Error(
      strays.map(({ at, marks }) => `${at.file}:${at.line}: ${marks.remark?.message ?? marks.note}`).join('\n'),
    );
}

/**
 * Calls `declare` for each engine, with a `test` that puts the engine's name in its titles. `vmTest` declares a test
 * only for the VM.
 */
export function inBothEngines(declare) {
  for (const engine of ENGINES) {
    const base = engine === 'compiled' ? test : rubyTest;
    const titled = (add) => (title, run) => add(`${engine}: ${title}`, run);
    const own = Object.assign(titled(base), {
      serial: Object.assign(titled(base.serial), { before: base.serial.before ?? base.before }),
      before: base.before,
      after: base.after,
    });
    declare({ engine, test: own, vmTest: engine === 'compiled' ? () => {} : own });
  }
}

/** A server of Node's own on loopback. `make` may be `https.createServer` with its options bound. */
export async function startBackend(listener, make = http.createServer) {
  const server = make(listener).listen({ host: '127.0.0.1', port: 0, backlog: 2048 });
  await once(server, 'listening');
  const { port } = server.address();
  return { port, url: `http://127.0.0.1:${port}`, close: () => server.close().closeAllConnections() };
}
