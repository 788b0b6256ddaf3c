// The two pieces of Ruby that the server writes. The first is the same for every server, and so may be in a snapshot.
import { H2O_ROOT } from '../../../system/root.js';
import { BUNDLED, BUNDLED_NAME, readBundled } from '../bundled.js';
import { Call, Event, type Script, Size } from './protocol.js';

const LIBRARY = [
  'h2o/host',
  'h2o/scheduler',
  'h2o/channel',
  'h2o/input_stream',
  'h2o/rack',
  'h2o/http_request',
  'h2o/app',
  'h2o/kernel',
  'h2o/dialect',
  'h2o/files',
  'h2o/sorting',
  'h2o/main',
  'acl',
  'htpasswd',
  'trie_addr',
  ...new Set(Object.values(BUNDLED).flat()),
];

/** Loads our library. */
export function libraryProgram(): string {
  const constants = Object.entries({ Call, Event, Size }).map(
    ([name, table]) =>
      `module ${name}; ${Object.entries(table)
        .map(([key, value]) => `${key} = ${value}; `)
        .join('')}end`,
  );
  return `module H2O; ${constants.join('; ')}; LIBRARY = Regexp.new(${literal(BUNDLED_NAME.source)}); end
    ${list(LIBRARY.map(readBundled))}.each { |code, file| RubyVM::InstructionSequence.compile(code, file).eval }`;
}

/** Tells Ruby about this process, loads these handlers, and serves. */
export function programFor(handlers: Script[], software: string): string {
  const variables = Object.entries(process.env).map(([name, value]) => `${name}=${value}`);
  const facts = [H2O_ROOT, process.cwd(), software, variables.join('\0')].map(literal);
  return `H2O.main(${list(handlers)}, ${facts.join(', ')})`;
}

function list(scripts: Script[]): string {
  return `[${scripts.map(({ code, at }) => `[${literal(code)}, ${literal(at.file)}, ${at.line || 1}]`).join(', ')}]`;
}

function literal(text: string): string {
  return `"${Buffer.from(text).toString('base64')}".unpack1("m")`;
}
