// What the generator makes of the present tables. `npm run generate -- --check` compares that with the committed files.
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import test from 'ava';
import { execa } from 'execa';
import { parse } from 'yaml';
import { createProgram } from '../../dist/commands/program.js';
import { DIRECTIVES, FEATURES } from '../../dist/core/plan/features.js';
import { generatedFiles } from '../../scripts/generate/files.js';
import { load } from '../support/config.js';
import { tempDir } from '../support/files.js';
import { testWith } from '../support/programs.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const files = generatedFiles(read);
const pages = [...files.keys()].filter((path) => path.startsWith('man/'));
const validate = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(
  JSON.parse(files.get('share/h2o.conf.schema.json')),
);

test('each directive is declared once, with help', (t) => {
  const all = FEATURES.flatMap(({ directives }) => directives);
  t.deepEqual(
    all.filter((each) => DIRECTIVES.get(each.name) !== each || each.help.length < 10).map(({ name }) => name),
    [],
  );
});

testWith('mandoc')('the pages are clean, and name every command, flag and directive', async (t) => {
  const cwd = tempDir(Object.fromEntries(pages.map((path) => [path, files.get(path)])));
  const lint = await execa('mandoc', ['-T', 'lint', ...pages], { cwd, reject: false });
  t.is(lint.stdout, '');
  const render = async (name) =>
    (await execa('mandoc', ['-T', 'ascii', join('man', name)], { cwd })).stdout.replace(/.\x08/g, '');
  const flagsOf = (command) => [
    ...command.options.filter(({ hidden }) => !hidden).map(({ long }) => long),
    ...command.commands.flatMap(flagsOf),
  ];
  for (const command of createProgram().commands) {
    const text = await render(`h2o-${command.name()}.1`);
    t.deepEqual(
      flagsOf(command).filter((flag) => !text.includes(flag)),
      [],
    );
  }
  const manual = await render('h2o.conf.5');
  t.deepEqual(
    [...DIRECTIVES.keys()].filter((name) => !manual.includes(`\n       ${name}`)),
    [],
  );
});

const SITE = `user: www-data
num-threads: 2
http2-idle-timeout: 30
listen: 80
file.index: [index.html]
file.mime.addtypes: {text/x-a: .a, text/x-b: [.b, .c]}
access-log: {path: /var/log/h2o/access.log, format: "%h %r"}
file.custom-handler: {extension: [.php], fastcgi.connect: {type: unix, port: /run/php.sock}}
hosts:
  "example.com:443":
    listen: &tls
      port: 443
      ssl: {certificate-file: /etc/a.crt, key-file: /etc/a.key, minimum-version: TLSv1.2, cipher-preference: server}
    header.add: "X-A: b"
    paths:
      /: {file.dir: /srv, file.etag: OFF}
      /api: [{proxy.reverse.url: "http://127.0.0.1:3000/"}, {proxy.timeout.io: 1000}]
  "example.org:443":
    listen: {<<: *tls, host: "::"}
    paths: {}
`;

const agrees = test.macro(async (t, text, valid) => {
  t.is(validate(parse(text, { uniqueKeys: false })), valid, JSON.stringify(validate.errors));
  t.is((await load(text, {}, { checkFiles: false })).plan !== null, valid);
});

test('the schema and the loader take a site', agrees, SITE, true);
test(
  "the schema and the loader take the manual's conditions",
  agrees,
  SITE + /^## Conditions\n[^]*?```yaml\n([^]*?)```/m.exec(read('docs/sites.md'))[1],
  true,
);
for (const [from, to] of [
  ['num-threads: 2', 'num-threads: 0'],
  ['user:', 'usr:'],
  ['user:', 'file.dir:'],
  ['file.etag: OFF', 'file.etag: maybe'],
  ['port: 443', 'prot: 443'],
  ['TLSv1.2', 'TLSv9'],
  ['[index.html]', 'index.html'],
  ['proxy.timeout.io', 'pid-file'],
  ['timeout: 30', 'timeout: soon'],
  ['extension: [.php]', 'file.etag: ON'],
])
  test(`the schema and the loader refuse ${to}`, agrees, SITE.replace(from, to), false);

test('the schema takes every example', (t) => {
  const examples = readdirSync(new URL('../../examples', import.meta.url), { recursive: true }).filter((path) =>
    path.endsWith('.conf'),
  );
  t.not(examples.length, 0);
  for (const path of examples)
    t.true(
      validate(parse(read(`examples/${path}`), { uniqueKeys: false, logLevel: 'error' })),
      `${path}: ${JSON.stringify(validate.errors)}`,
    );
});
