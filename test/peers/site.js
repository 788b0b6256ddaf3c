// One configuration, served by Debian's h2o and by ours, each with its own mocks.
import { startPair } from '../compat/harness.js';
import { makeCertificate } from '../support/certificates.js';
import { freePort } from '../support/clients.js';
import { writeConfig } from '../support/h2o.js';
import { checkEngine } from '../support/ruby.js';
import { writeDocuments } from './documents.js';
import { startMocks } from './mocks.js';

let shared;

/**
 * Gives `theirs`, `ours` and `stop`. Each side is as `startPair` gives it, with `name`, `mocks`, `names`, `fill` and
 * `anonymise`. Our Ruby handlers must run in `rubyEngine`, if that is given.
 */
export async function startSite(config, rubyEngine) {
  const common = await (shared ??= makeSharedNames());
  const teardowns = [];
  const owner = { teardown: (step) => teardowns.push(step) };
  const stop = () => Promise.all(teardowns.map((step) => step()));
  const extras = {};
  try {
    const pair = await startPair(owner, async ({ name, directory, port, tlsPort }) => {
      const mocks = await startMocks(owner, directory);
      const names = {
        ...common,
        ...mocks.names,
        DIR: directory,
        PORT: String(port),
        TLS_PORT: String(tlsPort),
        SPARE_PORT: String(await freePort()),
      };
      extras[name] = {
        name,
        mocks,
        names,
        fill: (value) => fill(value, names),
        anonymise: (text) => anonymise(text, names),
      };
      if (rubyEngine === undefined || name === 'h2o') return fill(config, names);
      const text = `mruby.compile: ${rubyEngine === 'compiled' ? 'ON' : 'OFF'}\n${fill(config, names)}`;
      await checkEngine(writeConfig(`listen: 0\n${text}`), rubyEngine);
      return text;
    });
    return { theirs: { ...pair.theirs, ...extras.h2o }, ours: { ...pair.ours, ...extras['h2o-ts'] }, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function makeSharedNames() {
  const { ssl } = await makeCertificate();
  return {
    ROOT: writeDocuments(),
    DEAD: `127.0.0.1:${await freePort()}`,
    CERTIFICATE: ssl['certificate-file'],
    KEY: ssl['key-file'],
  };
}

/** Replaces each placeholder, such as $ROOT, in every string of `value`. */
function fill(value, names) {
  if (typeof value === 'string') return value.replace(/\$([A-Z_]+)/g, (whole, name) => names[name] ?? whole);
  if (Array.isArray(value)) return value.map((item) => fill(item, names));
  return value?.constructor === Object
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, fill(item, names)]))
    : value;
}

/** Puts the placeholders back. Both of the server's ports become $PORT, so that one value holds for every protocol. */
function anonymise(text, names) {
  const paths = ['SOCKET', 'DIR', 'ROOT', 'BACKEND', 'OTHER', 'SECURE', 'DEAD'].reduce(
    (result, name) => result.replaceAll(names[name], `$${name}`),
    text,
  );
  return paths.replace(new RegExp(`\\b(${names.PORT}|${names.TLS_PORT}|${names.SPARE_PORT})\\b`, 'g'), '$PORT');
}
