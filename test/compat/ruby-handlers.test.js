// Everyday handlers give the same answers when they are compiled, in the VM, and in Debian's H2O.
import { createHash } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { tempDir } from '../support/files.js';
import { HAS_RUBY, startBackend, startRubySite } from '../support/ruby.js';
import { startDebian, testWithH2o } from './harness.js';
import { access } from './ruby-handlers/access.js';
import { data } from './ruby-handlers/data.js';
import { headers } from './ruby-handlers/headers.js';
import { routing } from './ruby-handlers/routing.js';

const HANDLERS = Object.entries({ ...routing, ...headers, ...access, ...data });
const REQUESTS = HANDLERS.flatMap(([name, [, ...requests]]) =>
  requests.map(([path, status, options]) => ({ path: `/${name}${path}`, status, options })),
);
const USERS = [
  { name: 'ann', age: 31, team: 'red', password: 'x', keys: [{ token: 't', id: 1 }] },
  { name: 'bob', age: 45, team: 'blue' },
  { name: 'cy', age: 27, team: 'red' },
];
/** These follow from the server and its clock, or from how it frames a body. */
const OWN_HEADERS = [
  'date',
  'server',
  'connection',
  'keep-alive',
  'transfer-encoding',
  'content-length',
  'etag',
  'last-modified',
];

const root = tempDir({
  'a.txt': 'noon\n',
  'site.css': 'p {}',
  'page.html': '<link rel="stylesheet" href="/site.css"><script defer src="/site.js"></script>',
  'logo.png': 'png',
  'logo.webp': Buffer.from([0, 255, 128]),
  'redirects.txt': '# Moved pages\n/one /1\n\n/two   /2 301 # for good\n',
  'keys.json': '{"k1": {"scopes": ["read"]}}',
  'users': `ann:{SHA}${createHash('sha1').update('secret').digest('base64')}\n`,
});

async function answerAsBackend(request, response) {
  if (request.url === '/users') response.end(JSON.stringify(USERS));
  else if (request.url === '/echo') response.end(`${request.method} ${await text(request)}`);
  else if (request.headers.cookie === 'session=good') response.writeHead(200, { 'x-user': 'ann' }).end();
  else response.writeHead(401).end('unknown');
}

function partsOf({ status, headers: given, body }) {
  // A file's validators are the server's own, but a handler's ETag is compared.
  const own = OWN_HEADERS.filter((name) => name !== 'etag' || 'last-modified' in given);
  const fields = Object.entries(given).filter(([name]) => !own.includes(name));
  return { status, headers: Object.fromEntries(fields), body: body.toString('latin1') };
}

/** They go one at a time, since some handlers count them. */
async function askAll(get) {
  const answers = [];
  for (const { path, options } of REQUESTS) answers.push({ request: path, ...partsOf(await get(path, options)) });
  return answers;
}

testWithH2o(`${HANDLERS.length} everyday handlers are compiled, and answer as in the VM and in H2O`, async (t) => {
  const backend = await startBackend(answerAsBackend);
  t.teardown(backend.close);
  const pathOf = (code) => ({
    'mruby.handler': code.replaceAll('$ROOT', root).replaceAll('$BACKEND', backend.url),
    'file.dir': root,
  });
  const configOf = (wrap) => ({
    reproxy: true,
    paths: Object.fromEntries(HANDLERS.map(([name, [code]]) => [`/${name}`, pathOf(wrap(code))])),
  });
  const config = configOf((code) => code);
  // In H2O 2.2.5, the outermost local variables of all handlers overwrite one another.
  const theirs = await startDebian(
    t,
    configOf((code) => `proc do\n${code}\nend.call`),
  );
  const compiled = await startRubySite(t, 'compiled', config);
  const vm = HAS_RUBY && (await startRubySite(t, 'Ruby VM', config));
  const expected = await askAll(theirs.request);
  t.deepEqual(
    expected.map(({ request, status }) => [request, status]),
    REQUESTS.map(({ path, status }) => [path, status]),
    theirs.output(),
  );
  t.deepEqual(await askAll(compiled.get), expected, `compiled: ${compiled.errors}`);
  if (vm) t.deepEqual(await askAll(vm.get), expected, `in the VM: ${vm.errors}`);
});
