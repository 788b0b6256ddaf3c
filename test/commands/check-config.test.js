import { readdirSync } from 'node:fs';
import test from 'ava';
import { BASE, writeFiles } from '../support/config.js';
import { runH2o } from '../support/h2o.js';

function run(args, text, others) {
  const { directory } = writeFiles(text, others);
  return runH2o(args, { cwd: directory, env: { FORCE_COLOR: '0' } }).then((result) => ({ ...result, directory }));
}

const BAD = `${BASE}max-conections: 5\ncrash-handler: x\n`;
const FRAMES = `h2o.conf:3:1: error: unknown directive "max-conections"; did you mean "max-connections"?
  2 | hosts: {default: {paths: {}}}
  3 | max-conections: 5
    | ^^^^^^^^^^^^^^

h2o.conf:4:16: warning: "crash-handler" has no effect`;

test('a good file passes, and nothing is created or spawned', async (t) => {
  const text =
    `${BASE}pid-file: pid\nerror-log: "| touch spawned"\naccess-log: log\nlisten: {type: unix, port: socket}\n<<: ` +
    '!file inner/a\n';
  const { exitCode, stdout, stderr, directory } = await run(['check-config'], text, {
    'inner/a': '<<: !file inner/b',
    'inner/b': 'file.etag: OFF',
  });
  t.deepEqual([exitCode, stdout, stderr], [0, 'h2o.conf: configuration OK', '']);
  t.deepEqual(readdirSync(directory).sort(), ['h2o.conf', 'inner']);
});

for (const args of [['check-config', 'h2o.conf'], ['serve'], ['-t', '-c', 'h2o.conf']]) {
  test(`${args.join(' ')} prints code frames`, async (t) => {
    const { exitCode, stdout, stderr } = await run(args, BAD);
    t.deepEqual([exitCode, stdout, stderr.slice(0, FRAMES.length)], [78, '', FRAMES]);
  });
}

test('JSON has the diagnostics of every file, in order', async (t) => {
  const { exitCode, stdout } = await run(['check-config', '--format', 'json', 'h2o.conf', 'absent'], BAD);
  const { ok, diagnostics } = JSON.parse(stdout);
  t.deepEqual(
    [exitCode, ok, diagnostics.map(({ file, code }) => `${file} ${code}`)],
    [78, false, ['h2o.conf unknown-directive', 'h2o.conf no-effect', 'absent unreadable-file']],
  );
  t.deepEqual(
    { ...diagnostics[1], message: '' },
    { severity: 'warning', code: 'no-effect', message: '', file: 'h2o.conf', line: 4, column: 16 },
  );
});

test('a reader that leaves early changes no verdict', async (t) => {
  const child = runH2o(['check-config', '--format', 'json', writeFiles(BAD).file]);
  child.stdout.destroy();
  t.like(await child, { exitCode: 78, stderr: '' });
});

test('--strict makes a warning an error, unless --no-files skips it', async (t) => {
  const text = 'listen: !env H2O_TEST_UNSET\nhosts: {a: {paths: {/: {file.dir: /no/such}}}}';
  const strict = await run(['check-config', '--strict', '--format=json'], text.replace(/!env \w+/, '80'));
  t.like(JSON.parse(strict.stdout), { ok: false, diagnostics: [{ severity: 'error', code: 'missing-root' }] });
  const skipping = await run(['check-config', '--strict', '--no-files'], text);
  t.deepEqual(
    [strict.exitCode, skipping.exitCode, skipping.stdout],
    [78, 0, 'h2o.conf: not checked: the unset variable H2O_TEST_UNSET\nh2o.conf: configuration OK'],
  );
});

test("a file's text cannot forge a GitHub command", async (t) => {
  const { stdout } = await run(['check-config', '--format', 'github', 'a,b:c'], '', {
    'a,b:c': `${BASE}"x\\n::stop %\\e": 1`,
  });
  t.is(stdout, '::error file=a%2Cb%3Ac,line=3,col=1,title=unknown-directive::unknown directive "x%0A::stop %25\\x1b"');
});

test("a file's text cannot drive the terminal, and a long line is cut around the fault", async (t) => {
  const { stderr } = await run(['check-config'], `# \u009b\u202e\nlisten: [${'1, '.repeat(5000)}\x1b[2J]`);
  t.notRegex(stderr, /[\x1b\u009b\u202e]/);
  const [, , line, caret] = stderr.split('\n');
  t.true(line.length < 140);
  t.is(line.slice(caret.indexOf('^')), '·[2J]');
});

const SITE = `listen: 8080
header.add: "X-A: b"
hosts:
  other:
    paths: {}
  "*.example.com:8080":
    access-log: /dev/null
    paths:
      /: {file.dir: DIR}
      /api:
        file.dir: DIR
        proxy.reverse.url: http://127.0.0.1:1/
`;

async function explained(url) {
  const { stdout } = await run(['check-config', '--explain', url], SITE);
  return stdout
    .split('\n')
    .slice(3)
    .map((line) => line.trim().split(/ {2,}/).slice(0, 3).join(' '));
}

test('--explain follows the path as the server would normalise it', async (t) => {
  t.deepEqual(await explained('http://A.example.com:8080//%61pi/x?q'), [
    'listener *:8080 h2o.conf:1',
    'host *.example.com:8080 h2o.conf:6',
    'path /api h2o.conf:10',
    'handler file.dir h2o.conf:11',
    'handler proxy.reverse.url h2o.conf:12',
    'filter header.add h2o.conf:2',
    'logger access-log h2o.conf:7',
  ]);
});

test('--explain shows the default host, and that nothing answers', async (t) => {
  t.deepEqual((await explained('http://example.org:8080/')).slice(1, 4), [
    'host other h2o.conf:4',
    'path none',
    'otherwise 404',
  ]);
});

test('--explain shows scripts, and how Ruby runs', async (t) => {
  const path = '{mruby.handler: "acl { deny { path == \'/a\' } }", mruby.handler: "proc { exit }", file.dir: DIR}';
  const text = `listen: 80\nfile.custom-handler: {extension: .php, fastcgi.connect: 9000}\nhosts: {a: {paths: {/: ${path}}}}`;
  const { stdout } = await run(['check-config', '--no-files', '--explain', 'http://a/'], text);
  t.regex(
    stdout,
    /mruby.handler +h2o.conf:3 +compiled\n.*Ruby VM\n.*file.dir.*\n +script +fastcgi.connect +h2o.conf:2 +\.php files go to /,
  );
});

test('--explain needs a URL', async (t) => {
  t.like(await run(['check-config', '--explain', 'example.com'], SITE), { exitCode: 2, stdout: '' });
});
