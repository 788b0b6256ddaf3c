// The library of compiled handlers is held to the answers of the VM: values, changes to the receiver and arguments, what
// a block is given, `$~`, and the class and message of each error.
import { tempDir } from '../../../support/files.js';
import { startOracle } from '../../../support/ruby-oracle.js';
import { rubyTest as test, startRubySite } from '../../../support/ruby.js';
import { differences, library } from './differences.js';
import { EXPRESSIONS, FILES, PRELUDE } from './expressions.js';
import { SUBJECTS, callsOf, edgeCallsOf } from './generators.js';
import { quote } from './samples.js';
import { TOPICS } from './topics.js';

let oracle;
test.before(async () => (oracle = await startOracle()));
test.after.always(() => oracle?.close());

async function checkCalls(t, calls) {
  const { compared, wrong } = await differences(oracle, calls);
  t.deepEqual(wrong.slice(0, 5), []);
  t.true(compared > calls.length / 2, `only ${compared} of ${calls.length} calls were admitted`);
}

for (const [name, subject] of Object.entries(SUBJECTS)) {
  test.serial(`every method of ${name} agrees, at its edges and on generated values`, (t) =>
    checkCalls(t, [...edgeCallsOf(name, subject), ...callsOf(subject, 4)]),
  );
}

for (const [name, makeCalls] of Object.entries(TOPICS))
  test.serial(`generated ${name} agree`, (t) => checkCalls(t, makeCalls()));

test.serial('whole expressions agree when they are compiled', async (t) => {
  const files = Object.entries(FILES).map(([name, text]) => [name, Buffer.from(text, 'latin1')]);
  const dir = tempDir(Object.fromEntries(files));
  const bodies = EXPRESSIONS.map(
    (code) => `dir = "${dir}"; begin; (${code}).inspect; rescue => error; "#{error.class}: #{error.message}"; end`,
  );
  const handler = (body) => `${body.includes('Box') ? PRELUDE : ''}lambda { |env| [200, {}, [(${body})]] }`;
  const paths = Object.fromEntries(bodies.map((body, i) => [`/${i}`, { 'mruby.handler': handler(body) }]));
  const site = await startRubySite(t, 'compiled', { paths });
  const [, ...answers] = await oracle.ask([PRELUDE, ...bodies.map((body) => `(${body}).b`)]);
  const outcomes = [];
  for (const [i, source] of EXPRESSIONS.entries())
    outcomes.push({ ours: quote((await site.get(`/${i}`)).body.toString('latin1')), ruby: answers[i], source });
  t.deepEqual(
    outcomes.filter(({ ours, ruby }) => ours !== ruby),
    [],
  );
});

test.serial('a class has a name from the library exactly when it has that name in the VM', async (t) => {
  const tables = library.methods.filter(({ owner }) => owner.kind !== 'singleton');
  const names = [...new Set(tables.flatMap(({ methods }) => Object.keys(methods).join(' ').split(' ')))];
  const owners = new Set(tables.map(({ owner }) => owner));
  // No value is a plain Numeric. The compiler lets few handlers have an Enumerator or a File, and checks their calls.
  const classes = [...owners].filter(({ kind, name }) => kind === 'class' && !/^(Numeric|Enumerator|File)$/.test(name));
  const answers = await oracle.ask(
    classes.map(({ name }) => `JSON; Digest::MD5; ${name}.public_instance_methods.join(" ")`),
  );
  for (const [i, rubyClass] of classes.entries()) {
    const inVm = new Set(answers[i].slice(1, -1).split(' '));
    const isOurs = (name) => rubyClass.find(name) !== undefined && !rubyClass.find(name).isPrivate;
    t.deepEqual(
      names.filter(isOurs),
      names.filter((name) => inVm.has(name)),
      rubyClass.name,
    );
  }
});
