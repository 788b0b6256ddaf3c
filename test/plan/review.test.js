import { chmodSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { execa } from 'execa';
import { makeCertificate } from '../support/certificates.js';
import { BASE, load, writeFiles } from '../support/config.js';
import { tempDir } from '../support/files.js';

const finds = test.macro(async (t, text, expected, message, others) => {
  const { found, messages } = await load(text, others);
  t.deepEqual(found, expected);
  if (message) t.regex(messages[0], message);
});
/** The lines begin at line 6, column 9. */
const path = (...lines) =>
  `listen: 8080\nhosts:\n  default:\n    paths:\n      /:\n${lines.map((line) => `        ${line}\n`).join('')}`;
const tls = (ssl, host = 'default') =>
  `listen:\n  port: 443\n  ssl:\n${Object.entries(ssl)
    .map(([key, value]) => `    ${key}: ${value}\n`)
    .join('')}hosts:\n  "${host}":\n    paths: {}\n`;
const good = await makeCertificate(['example.com', '*.example.com', '127.0.0.1']);
const [expired, expiring] = await Promise.all([-1, 5].map((days) => makeCertificate(undefined, { days })));

test(
  'a misspelt directive is not also missing',
  finds,
  'listen: 80\nhosts:\n  a:\n    path: {}',
  ['4:5 error unknown-directive'],
  /did you mean "paths"/,
);
test(
  'a directive at the wrong level',
  finds,
  `${BASE}file.dir: /`,
  ['3:1 error wrong-level'],
  /belongs at the path level/,
);
test(
  'an attribute that slipped out',
  finds,
  `${BASE}ssl: {}`,
  ['3:1 error unknown-directive'],
  /belongs under "listen"/,
);
test(
  'a directive with no space after its colon',
  finds,
  path('file.dir:/srv'),
  ['6:9 error invalid-value'],
  /a space must follow the colon/,
);
test('a host given twice', finds, `${BASE}hosts: {DEFAULT: {paths: {}}}`, ['3:9 error duplicate-host'], /line 2/);
test('no host', finds, 'listen: 80\nhosts: {}', ['2:1 error invalid-value'], /at least one host/);
test('an empty conf.d beside a host', finds, `${BASE}hosts: !file DIR/*.host`, []);
test(
  'a directive set twice',
  finds,
  `${BASE}file.etag: ON\nfile.etag: OFF`,
  ['3:1 warning overridden'],
  /line 4, which wins/,
);
test(
  'a conf.d merged before the hosts',
  finds,
  `<<: !file DIR/d/*\n${BASE}`,
  ['1:1 warning overridden'],
  /are dropped/,
  { 'd/a': 'hosts: {a: {paths: {}}}' },
);
test('a conf.d merged after the hosts', finds, `${BASE}<<: !file DIR/d/*`, [], null, {
  'd/a': 'hosts: {a: {paths: {}}}',
});
test('an unknown user', finds, `${BASE}user: no-such-user`, ['3:7 error unknown-user']);
test(
  'a pid file in no directory',
  finds,
  `${BASE}pid-file: DIR/no/pid`,
  ['3:1 error missing-directory'],
  /no directory DIR\/no$/,
);
test('an access log in no directory', finds, `${BASE}access-log: DIR/no/log`, ['3:1 error missing-directory']);
test('an error log that is a directory', finds, `${BASE}error-log: DIR`, ['3:1 error invalid-value']);
test('no directory for large bodies', finds, `${BASE}temp-buffer-path: DIR/no`, ['3:1 warning missing-directory']);
test(
  'an address inside another listener',
  finds,
  `${BASE}listen: {host: 127.0.0.1, port: 8080}`,
  ['3:9 error listener-clash'],
  /line 1/,
);
test('TLS and plain on one address', finds, `${BASE}listen: {port: 8080, ssl: ${JSON.stringify(good.ssl)}}`, [
  '3:9 error listener-clash',
]);
test(
  'addresses that do not overlap',
  finds,
  `${BASE}listen: [{host: 127.0.0.1, port: 1}, {host: "::", port: 1}, {host: 127.0.0.2, port: 1}]`,
  [],
);
test(
  'tuning of what is absent',
  finds,
  `${BASE}ssl-offload: kernel\nfile.io_uring: OFF`,
  ['3:14 warning no-effect'],
  /"ssl-offload" has no effect/,
);
test('tracing', finds, path('self-trace: ON'), ['6:21 error unsupported']);
test(
  'paths that nothing matches',
  finds,
  'listen: 80\nhosts:\n  a:\n    paths:\n      admin: {}\n      /a/*: {}\n      /b//c: {}\n      /d: {}\n      /d: {}',
  [5, 6, 7, 9].map((line) => `${line}:7 warning unreachable-path`),
);

test('of a repeated attribute the first wins, but in ssl the last, as in H2O', async (t) => {
  const ssl = `{minimum-version: TLSv1.2, minimum-version: TLSv1.3, <<: ${JSON.stringify(good.ssl)}}`;
  const { plan, found } = await load(`listen: {port: 1, <<: {port: 2}, ssl: ${ssl}}\n${BASE}`);
  t.deepEqual(
    [plan.listeners[0].address.port, plan.listeners[0].tls[0].options.minVersion, found],
    [1, 'TLSv1.3', ['1:40 warning overridden']],
  );
});

test('a host on every address shares a socket with one on 0.0.0.0', async (t) => {
  const { plan } = await load(
    'hosts:\n  a: {listen: 80, paths: {}}\n  b: {listen: {host: 0.0.0.0, port: 80}, paths: {}}',
  );
  t.deepEqual(
    plan.listeners.map(({ address, hosts }) => [address.host, hosts]),
    [
      ['0.0.0.0', [0, 1]],
      ['::', [0]],
    ],
  );
});

test(
  'a missing document root',
  finds,
  path('file.dir: DIR/no'),
  ['6:9 warning missing-root'],
  /DIR\/no does not exist/,
);
test(
  'a document root that is a file',
  finds,
  path('file.dir: DIR/h2o.conf'),
  ['6:9 warning missing-root'],
  /not a directory/,
);
test('files may come before a proxy', finds, path('file.dir: DIR', 'proxy.reverse.url: http://127.0.0.1:1/'), []);
test(
  'a handler after a proxy',
  finds,
  path('proxy.reverse.url: http://127.0.0.1:1/', 'file.dir: DIR'),
  ['7:9 warning unreachable-handler'],
  /line 6/,
);
const ACL = 'mruby.handler: acl { deny { addr != "127.0.0.1" } }';
test(
  'an acl after the files',
  finds,
  path('file.dir: DIR', ACL),
  ['7:9 warning late-access-check'],
  /"file.dir" at line 6/,
);
test(
  'an acl after the status page',
  finds,
  path('status: ON', ACL, 'file.dir: DIR'),
  ['7:9 warning late-access-check'],
  /"status"/,
);
test('an acl after an application', finds, path('mruby.handler: proc { [200, {}, []] }', ACL), [
  '7:9 warning late-access-check',
]);
test(
  'an acl between a Ruby filter and the files',
  finds,
  path('mruby.handler: proc { [399, {}, []] }', ACL, 'file.dir: DIR'),
  [],
);
test(
  "Ruby's password file in a document root",
  finds,
  path('mruby.handler: require "htpasswd.rb"; Htpasswd.new("DIR/users", "r")', 'file.dir: DIR'),
  ['6:9 warning exposed-secret'],
  null,
  { users: '' },
);
test(
  'basic-auth guards wherever it stands',
  finds,
  path('file.dir: DIR/www', 'basic-auth: {file: DIR/www-users, realm: r}'),
  [],
  null,
  { 'www/a': '', 'www-users': '' },
);
test(
  'a password file in a document root',
  finds,
  path('file.dir: DIR', 'basic-auth: {file: DIR/a/.users, realm: r}'),
  ['7:9 warning exposed-secret'],
  /line 6/,
  { 'a/.users': '' },
);
test(
  'a password file that is hidden',
  finds,
  path('file.dir: DIR', 'file.hide-dotfiles: ON', 'basic-auth: {file: DIR/.users, realm: r}'),
  [],
  null,
  { '.users': '' },
);

test('a key in a document root that is reached by a link', async (t) => {
  const link = join(tempDir(), 'link');
  symlinkSync(dirname(good.ssl['key-file']), link);
  t.deepEqual((await load(tls(good.ssl).replace('{}', `{/: {file.dir: ${link}}}`))).found, [
    '5:15 warning exposed-secret',
  ]);
});

for (const host of ['example.com', 'A.example.com:443', '*.example.com', '127.0.0.1', 'default', 'example.org:80']) {
  test(`a certificate that will do for ${host}`, finds, tls(good.ssl, host), []);
}
for (const host of ['example.org', 'a.b.example.com', '*.a.example.com', '[::1]']) {
  test(
    `a certificate that does not cover ${host}`,
    finds,
    tls(good.ssl, host),
    ['8:3 warning certificate-name'],
    /it is for example.com, \*.example.com, 127.0.0.1/,
  );
}
test('an expired certificate', finds, tls(expired.ssl), ['4:23 warning certificate-expired']);
test('an expiring certificate', finds, tls(expiring.ssl), ['4:23 warning certificate-expiring']);
test('a key of another certificate', finds, tls({ ...good.ssl, 'key-file': expired.ssl['key-file'] }), [
  '5:15 error key-mismatch',
]);
test(
  'an old TLS version',
  finds,
  tls({ 'minimum-version': 'TLSv1.1', ...good.ssl }),
  ['4:5 warning old-tls'],
  /TLSv1.1/,
);

test('with no files, nothing of the machine is looked at', async (t) => {
  const text =
    `${tls({ 'certificate-file': '/no/c', 'key-file': '/no/k' }, 'a.example').replace('{}', '{/: {file.dir: /no}}')}user: ` +
    'no-such-user\npid-file: /no/pid\n';
  t.deepEqual((await load(text, {}, { checkFiles: false })).found, []);
  t.is((await load(text)).found.length, 5);
});

test('a log that this user cannot write', async (t) => {
  const { directory, file } = writeFiles(
    `${BASE}access-log: DIR/open/log\naccess-log: /dev/stdout\nerror-log: DIR/shut/log`,
    { 'open/a': '', 'shut/a': '' },
  );
  chmodSync(join(directory, 'open'), 0o777);
  chmodSync(join(directory, 'shut'), 0o555);
  t.teardown(() => chmodSync(join(directory, 'shut'), 0o755));
  // Root may write anywhere. The first load brings in the code, which another user may be unable to read.
  const script = `const { loadConfig } = await import(${JSON.stringify(new URL('../../dist/core/plan/load.js', import.meta.url))});
    await loadConfig(process.argv[1]);
    if (process.getuid() === 0) process.setuid('nobody');
    console.log((await loadConfig(process.argv[1])).diagnostics.map(({ line, severity, code }) => [line, severity, code].join(' ')).join())`;
  t.is((await execa(process.execPath, ['--input-type=module', '-e', script, file])).stdout, '5 warning unwritable');
});
