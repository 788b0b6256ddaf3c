// Runs the tests of H2O's Ruby API in each engine, with one server for each.
import test from 'ava';
import { findProgram, testWith } from './programs.js';
import { ENGINES, rubyTest, startRubySite } from './ruby.js';

/** A handler that answers with the value of `body` as JSON, or with the class and message of what it raises. */
export function evaluating(body, before = '') {
  const code = `${before}
lambda do |env|
  value = begin
    ${body}
  rescue StandardError => error
    "#{error.class}: #{error.message}"
  end
  [200, {}, [[value].to_json]]
end`;
  return { 'mruby.handler': code };
}

/**
 * Gives `it(title, paths, run)`, which adds paths to the servers and declares a test for each engine. `paths` may be a
 * function, which is called once `prepare` has finished. `run` gets `(t, site)`, and `site.value(path)` reads what an
 * `evaluating` handler gave. `it.gives(title, body, expected)` is short for the simplest such test.
 */
export function inEachEngine({ config = {}, needs = [], engines = ENGINES, prepare = async () => {} } = {}) {
  const parts = [];
  const sites = new Map();
  let prepared;

  async function start(engine) {
    await (prepared ??= prepare());
    const paths = Object.assign({}, ...parts.map((part) => (typeof part === 'function' ? part() : part)));
    const site = await startRubySite(null, engine, { ...config, paths });
    return { ...site, value: async (path, options) => JSON.parse((await site.get(path, options)).text)[0] };
  }

  function it(title, paths, run) {
    parts.push(paths);
    for (const engine of engines) {
      const declare = engine === 'compiled' ? test : rubyTest;
      (needs.every(findProgram) ? declare : testWith(...needs)).serial(`${engine}: ${title}`, async (t) => {
        if (!sites.has(engine)) sites.set(engine, start(engine));
        await run(t, await sites.get(engine));
      });
    }
  }

  it.gives = (title, body, expected) => {
    const path = `/case-${parts.length}`;
    const paths = () => ({ [path]: evaluating(typeof body === 'function' ? body() : body) });
    it(title, paths, async (t, site) => t.deepEqual(await site.value(path), expected));
  };
  test.after.always(() => Promise.all([...sites.values()].map(async (site) => (await site).close())));
  return it;
}
