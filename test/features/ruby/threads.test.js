// A VM that is busy, spins or crashes.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { tempDir } from '../../support/files.js';
import { app, onlyInVm, rubyTest as test, showing, startBackend } from '../../support/ruby.js';
import { startSite } from '../../support/site.js';
import { until } from '../../support/wait.js';

/** Holds its thread, without using the CPU, until the file that the query names exists. */
const busyUntil = (root) =>
  showing(`File.write("${root}/began-#{env["QUERY_STRING"]}", "")
  IO.select(nil, nil, nil, 0.01) until File.exist?("${root}/#{env["QUERY_STRING"]}")`);

/** Requests that reach the server in one write, and so reach Ruby in one batch. */
function together(t, site, paths) {
  const session = http2.connect(site.tlsUrl, { rejectUnauthorized: false });
  t.teardown(() => session.destroy());
  return paths.map(
    (path) =>
      new Promise((resolve) =>
        session
          .request({ ':path': path })
          .on('response', (headers) => resolve(headers[':status']))
          .resume(),
      ),
  );
}

test.serial(
  'while Ruby is busy, files, proxying and compiled rules go on, and a free thread takes requests',
  async (t) => {
    const root = tempDir({ 'a.txt': 'a' });
    const backend = await startBackend((_, response) => response.end('proxied'));
    t.teardown(backend.close);
    const site = await startSite(t, {
      'mruby.threads': 2,
      'mruby.timeout': 100,
      'paths': {
        '/busy': busyUntil(root),
        '/quick': onlyInVm(showing('1')),
        '/proxy': { 'proxy.reverse.url': backend.url },
        '/': { 'mruby.handler': 'acl { allow }', 'file.dir': root },
      },
    });
    const [before, busy, ...after] = together(t, site, ['/quick', '/busy?one', '/quick', '/quick', '/quick', '/quick']);
    t.deepEqual(await Promise.all([before, ...after]), Array(5).fill(200));
    const second = site.get('/busy?two');
    await until(() => existsSync(join(root, 'began-one')) && existsSync(join(root, 'began-two')));
    const waiting = site.get('/quick');
    t.deepEqual([(await site.get('/a.txt')).text, (await site.get('/proxy')).text], ['a', 'proxied']);
    writeFileSync(join(root, 'two'), '');
    t.deepEqual([(await second).status, (await waiting).status], [200, 200]);
    writeFileSync(join(root, 'one'), '');
    t.is(await busy, 200);
  },
);

let site;
const root = tempDir({ 'needed': '', 'a.txt': 'a' });
test.before(async () => {
  site = await startSite(null, {
    'mruby.timeout': 2,
    'mruby.compile': false,
    'paths': {
      '/spin': app('loop {}'),
      '/note': showing(`File.write("${root}/notes", env["QUERY_STRING"], mode: "a")`),
      '/sleep': showing(`File.write("${root}/sleeping", ""); sleep env["QUERY_STRING"].to_f`),
      '/count': showing('$count = ($count || 0) + 1'),
      '/overflow': showing('Marshal.dump(5000.times.inject([]) { |inner| [inner] }).size'),
      '/exit': app('exit!'),
      '/': { 'mruby.handler': `File.read("${root}/needed")\nproc { [399, {}, []] }`, 'file.dir': root },
    },
  });
});
test.after.always(() => site?.close());

test.serial('a handler that spins gets a 503, and those batched with it run exactly once', async (t) => {
  t.is((await site.get('/count')).text, '1');
  const sleeper = site.get('/sleep?1000');
  await until(() => existsSync(join(root, 'sleeping')));
  t.deepEqual(await Promise.all(together(t, site, ['/note?a', '/spin', '/note?b'])), [200, 503, 200]);
  t.is(readFileSync(join(root, 'notes'), 'utf8'), 'ab');
  t.like(await sleeper, { status: 503, headers: { 'retry-after': '1' } });
  t.is((await site.get('/count')).text, '1');
  t.regex(site.errors.join('\n'), /\/spin.*a handler ran for more than mruby.timeout \(2 s\); starting another VM/);
});

test.serial('time spent waiting does not count', async (t) => {
  t.is((await site.get('/sleep?2.3')).status, 200);
});

test.serial('a VM whose stack has overflowed gives no answer', async (t) => {
  t.is((await site.get('/overflow')).status, 503);
  t.regex(site.errors.at(-1), /Ruby has crashed/);
  t.is((await site.get('/a.txt')).text, 'a');
});

test.serial('while no VM can be started, requests are refused and not passed on', async (t) => {
  rmSync(join(root, 'needed'));
  t.is((await site.get('/exit')).status, 503);
  t.is((await site.get('/a.txt')).status, 503);
  t.regex(site.errors.join('\n'), /cannot be loaded: No such file.*trying again in 1 s/);
  writeFileSync(join(root, 'needed'), '');
  t.is(await until(async () => (await site.get('/a.txt')).status === 200), true);
});
