// h2o(1), and a page for each subcommand.
import { examplesOf } from '../../dist/commands/tree/declare.js';
import {
  bold,
  escape,
  italic,
  item,
  literal,
  page,
  paragraphs,
  prose,
  references,
  section,
  sentence,
  subsection,
} from './roff.js';

const STATUSES = [
  ['0', 'Success.'],
  ['1', 'Failure.'],
  ['2', 'The command line is wrong.'],
  ['78', 'The configuration is bad.'],
];
const ENVIRONMENT = [
  [
    'H2O_ROOT',
    'The directory that holds share/h2o; the installed package unless set. Programs that the server spawns inherit it.',
  ],
  ['H2O_NATIVE', 'With 0, the Linux speed-ups are not used, and everything runs on plain Node.'],
  ['H2O_RUBY_SNAPSHOT', 'With 0, the Ruby VM neither stores a snapshot of itself nor starts from one.'],
  [
    'H2O_TLS_RECORDS',
    "With openssl, every TLS record goes through OpenSSL's own record layer. The default is auto, with which h2o " +
      'frames TLS 1.3 records itself where it can.',
  ],
  ['FORCE_COLOR', 'With 0, nothing is coloured; with 1, colour is used even when the output is not a terminal.'],
];

/** Pairs of a file name and its text. */
export function commandPages(program) {
  return [
    ['h2o.1', mainPage(program)],
    ...subcommands(program).map((command) => [`h2o-${command.name()}.1`, commandPage(command)]),
  ];
}

function mainPage(program) {
  const commands = subcommands(program);
  return page(
    'h2o',
    1,
    'a fast web server that runs H2O configurations',
    section(
      'SYNOPSIS',
      program
        .usage()
        .split('\n')
        .map((line) => `${bold('h2o')} ${escape(line.trim().replace(/^h2o /, ''))}`)
        .join('\n.br\n'),
    ),
    section(
      'DESCRIPTION',
      paragraphs(
        program.description(),
        'With flags and no command it runs a configuration, as H2O does. This is an independent implementation.',
      ),
    ),
    section(
      'COMMANDS',
      commands.map((command) => item(bold(command.name()), sentence(summary(command)))),
    ),
    section('OPTIONS', options(program)),
    section(
      'ENVIRONMENT',
      ENVIRONMENT.map(([name, text]) => item(bold(name), text)),
    ),
    section(
      'FILES',
      item(
        `${italic('./h2o.conf')}, ${italic('/etc/h2o/h2o.conf')}`,
        'The first that exists is the configuration, unless one is named.',
      ),
    ),
    exitStatus(),
    section('EXAMPLES', examples([program])),
    section(
      'SEE ALSO',
      references([...commands.map((command) => [`h2o-${command.name()}`, 1]).sort(), ['h2o.conf', 5]]),
    ),
  );
}

function commandPage(command) {
  const actions = subcommands(command);
  const forms = actions.length > 0 && command.registeredArguments.length === 0 ? actions : [command, ...actions];
  return page(
    `h2o-${command.name()}`,
    1,
    summary(command),
    section('SYNOPSIS', forms.map(synopsis).join('\n.br\n')),
    section('DESCRIPTION', paragraphs(...command.description().split(/\n\n+/).map(sentence)), operands(command)),
    section(
      'COMMANDS',
      actions.flatMap((action) =>
        subsection(
          action.name(),
          prose(sentence(action.description())),
          operands(action),
          options(action).slice(0, -1),
        ),
      ),
    ),
    section('OPTIONS', options(command)),
    exitStatus(),
    section('EXAMPLES', examples([command, ...actions])),
    section(
      'SEE ALSO',
      references([
        ['h2o', 1],
        ['h2o.conf', 5],
      ]),
    ),
  );
}

function subcommands(command) {
  return command
    .createHelp()
    .visibleCommands(command)
    .filter((child) => command.commands.includes(child));
}

function summary(command) {
  return command.summary() || command.description().split('\n')[0];
}

function synopsis(command) {
  const names = (each) => (each === null ? [] : [...names(each.parent), each.name()]);
  const operand = (each) =>
    (each.required ? '%' : '[%]').replace('%', () => `${italic(each.name())}${each.variadic ? '...' : ''}`);
  return [
    bold(names(command).join(' ')),
    ...(command.options.length > 0 ? ['[options]'] : []),
    ...command.registeredArguments.map(operand),
  ].join(' ');
}

function operands(command) {
  return command.registeredArguments.map((each) => item(italic(each.name()), describe(each)));
}

/** The last is --help. */
function options(command) {
  return command
    .createHelp()
    .visibleOptions(command)
    .map((option) => {
      const value = /[<[](.*)[>\]]$/.exec(option.flags)?.[1];
      return item(
        `${[option.short, option.long].filter(Boolean).map(bold).join(', ')}${value === undefined ? '' : ` ${italic(value)}`}`,
        describe(option),
      );
    });
}

function describe({ description, argChoices, defaultValue, defaultValueDescription, envVar }) {
  const fallback =
    defaultValueDescription ?? (['string', 'number'].includes(typeof defaultValue) ? defaultValue : undefined);
  const parts = [
    description,
    argChoices && `one of ${argChoices.join(', ')}`,
    fallback !== undefined && `the default is ${fallback}`,
    envVar && `also read from ${envVar}`,
  ];
  return parts.filter(Boolean).map(sentence).join(' ');
}

function exitStatus() {
  return section(
    'EXIT STATUS',
    STATUSES.map(([status, text]) => item(bold(status), text)),
  );
}

function examples(commands) {
  return commands
    .flatMap(examplesOf)
    .map(
      ([line, meaning], index) =>
        `${index > 0 ? '.PP\n' : ''}${prose(`${sentence(meaning).slice(0, -1)}:`)}\n${literal(line)}`,
    );
}
