// Which handlers are compiled, which go to the VM, and what check-config says of it.
import { join } from 'node:path';
import test from 'ava';
import { loadConfig } from '../../../dist/core/plan/load.js';
import { tempDir } from '../../support/files.js';
import { runH2o, writeConfig } from '../../support/h2o.js';
import { rubyTest } from '../../support/ruby.js';

const root = tempDir({ 'a.rb': 'A = 1\n', 'odd.rb': 'def odd = eval("1")\n', 'broken.rb': '1\nend\n' });

function load(handlers, checkFiles = true) {
  const paths = handlers.map((code, index) => [
    `/${index}`,
    typeof code === 'string' ? { 'mruby.handler': code } : code,
  ]);
  return loadConfig(
    { listen: 0, hosts: { default: { paths: Object.fromEntries(paths) } } },
    { inProcess: true, checkFiles },
  );
}

const stepsOf = async (handlers) => (await load(handlers)).plan.steps.filter(({ name }) => name === 'mruby.handler');
/** For each handler, "compiled", or else the reason for the VM. */
const verdicts = async (...handlers) =>
  (await stepsOf(handlers)).map(({ marks }) => marks.remark?.message.replace(/^[^:]*: /, '') ?? marks.note);

test('everyday handlers are compiled', async (t) => {
  const handlers = [
    'acl {}',
    'A, B = 1, 2\nproc { case A when B then C = $1; C end }',
    'def pass(&handler) = [1].each(&handler)\ndef other(handler) = handler\nproc { pass {} }',
    'n = 0\nproc { [200, {}, Enumerator.new { |out| out << (n += 1) }] }',
    'require "/usr/local/share/h2o/mruby/htpasswd.rb"\nHtpasswd.new("/a", "b")',
    'acl { use Htpasswd.new("/a", "b") { anything at all } }',
    'BAD = %w[a b]\nacl { BAD.each { |name| deny { path == "/#{name}" || path.size > 9 } }; use proc {} }',
    'require "dos_detector.rb"\nDoSDetector.new',
    'require "json"\nclass App\nattr_reader :name, :key\ndef call(env) = format\ndef format = App.new.name\nend\nApp.new',
    `$LOAD_PATH << "${root}"\nrequire "a"\nproc { A }`,
    `require File.join("${root}", "a.rb")\nproc { A }`,
    'proc { |env| begin; env["rack.errors"].puts 1; rescue => e; warn e.class, e.message; end }',
  ];
  for (const code of handlers) t.deepEqual(await verdicts(code), ['compiled'], code);
});

const REFUSED = {
  'eval("1")': /Object#eval/,
  'env.send(:size)': /#send/,
  'env.each_entry {}': /#each_entry/,
  'env.each': /this form of \w+#each/,
  'env.unheard_of': /the method `unheard_of`/,
  'env.respond_to?(:lazy)': /respond_to\?/,
  'env.map(&env)': /after `&`/,
  'Marshal.dump(1)': /the constant Marshal/,
  'Integer.new': /Integer.new/,
  '[Comparable][0].instance_methods': /instance_methods/,
  '"\\u00e9"': /\\u escape/,
  '/a/o': /flag/,
  '`ls`': /backticks/,
  '$PROGRAM_NAME': /\$PROGRAM_NAME/,
  'case env; in {a:} then 1; end': /pattern matching/,
  'raise': /bare `raise`/,
  '(1 rescue $!.backtrace)': /#backtrace/,
  'Hash.new { sleep 1 }': /default block/,
  'require "uri"': /what it requires/,
  'def env.a = 1': /one object/,
  '}; class String; def a = 1; end; proc {': /reopens String/,
  '}; class A < Hash; end; proc {': /inherit/,
  '}; class A; def method_missing(*) = 1; end; proc {': /method_missing/,
  '}; class A; def to_s = sleep(1); end; proc {': /`to_s` that may wait/,
  '}; def format = 1; proc {': /every object already has/,
  [`${'('.repeat(300)}1${')'.repeat(300)}`]: /nested too deeply/,
};

rubyTest('anything else goes to the VM, for a reason that is named', async (t) => {
  for (const [code, reason] of Object.entries(REFUSED)) t.regex((await verdicts(`proc { |env| ${code} }`))[0], reason);
  t.regex((await verdicts('# encoding: utf-8\nproc {}'))[0], /magic comment/);
  t.regex((await verdicts(`require "${root}/odd"\nproc {}`))[0], /eval/);
});

rubyTest('handlers that share state go the same way, and others do not', async (t) => {
  const pairs = [
    ['A = 1', 'A', /shares A with/],
    ['$a', '$a = 1', /shares \$a with/],
    ['@a = 1', '@a', /shares @a with/],
    ['def a = 1', 'a', /shares the method a with/],
    [`require "${root}/a"`, `require "${root}/a.rb"`, /shares the file /],
    ['A = 1', 'Object.const_get(:A)', /reached by name/],
    ['1', 'class Integer; def to_s = "x"; end', /core classes/],
    ['1', 'ENV["A"] = "1"', /core classes/],
    ['A = 1', 'B = 1', /^compiled$/],
    ['1', 'class String; def blank? = empty?; end', /^compiled$/],
  ];
  for (const [first, second, verdict] of pairs)
    t.regex((await verdicts(`${first}\nproc {}`, `${second}\nproc { exit }`))[0], verdict, `${first} and ${second}`);
  const forced = { 'mruby.handler': 'proc { $a = 1 }', 'mruby.compile': false };
  const [shared, asked] = await verdicts('proc { $a }', forced);
  t.regex(shared, /shares \$a .* mruby.compile is OFF/);
  t.is(asked, 'Ruby VM');
});

test('nothing that a handler says is in the compiled JavaScript', async (t) => {
  const [{ options }] = await stepsOf([
    `class Zqa; attr_reader :zqb; def zqc(zqd, zqe: 987654, &zqf) = (@zqg = @@zqh = $zqi = zqd); end
    ZQJ = { "zqk\\"+process.exit()+\\"" => :zql, zqm: 987654.5 }
    proc { |zqn| /(?<zqo>zqp)#{zqn}/ =~ "zqq#{zqn["zqr"] == "zqs"}"; /(?<zqt>.)/ =~ ""; [$987654, __LINE__, Zqa.new.zqb] }`,
  ]);
  t.regex(JSON.stringify(options.program.data), /zqk/);
  t.notRegex(options.program.code, /zq|987654|process/i);
});

rubyTest('a require that will fail is an error, and one that may not is left to the VM', async (t) => {
  const codes = async (code, checkFiles) =>
    (await load([`${code}\nproc {}`], checkFiles)).diagnostics.map((each) => each.code);
  t.deepEqual(await codes('require "no_such_library"'), ['ruby-require']);
  t.deepEqual(await codes('require_relative "none"'), ['ruby-require']);
  t.like((await load([`require "${root}/broken"\nproc {}`])).diagnostics[0], {
    file: join(root, 'broken.rb'),
    line: 2,
  });
  const unsure = [
    'require "uri"; require "strscan"; require "digest/sha2"',
    'begin; require "none"; rescue LoadError; end',
    'require "none" if ENV["A"]',
    '$LOAD_PATH << ENV["A"]; require "none"',
  ];
  for (const code of unsure) t.deepEqual(await codes(code), [], code);
  t.deepEqual(await codes('require "/not/on/this/machine"', false), []);
});

rubyTest('check-config notes the line and the cost, and --strict still passes', async (t) => {
  const handler = 'mruby.handler: |\n          proc do\n            eval("1")\n          end';
  const file = writeConfig(`listen: 80\nnum-threads: 4\nhosts:\n  a:\n    paths:\n      /:\n        ${handler}\n`);
  const check = (...flags) => runH2o(['check-config', '--strict', '-c', file, ...flags]);
  const [text, json] = await Promise.all([check(), check('--format', 'json')]);
  t.is(text.exitCode, 0);
  t.regex(
    text.stdout,
    /h2o\.conf:9:13: note: .* \d+ MB in each worker, \d+ MB for all 4: Object#eval is not compiled\n.*OK$/,
  );
  const { notes, ...rest } = JSON.parse(json.stdout);
  t.deepEqual(rest, { ok: true, diagnostics: [] });
  t.like(notes, [{ code: 'ruby-vm', file, line: 9, column: 13 }]);
});
