// All that a VM is made from, read once. A worker may be unable to read its own install after it drops privileges.
import { readFileSync } from 'node:fs';
import { H2O_ROOT } from '../../../system/root.js';
import { BUNDLED, BUNDLED_NAME, readBundled } from '../bundled.js';
import { HOW_TO_INSTALL, findRuby } from './package.js';
import { patch } from './patches.js';
import { Call, Event, type Script, Size } from './protocol.js';
import { compile } from './wasm.js';

export interface Engine {
  /** Compiled code is shared by every VM in the process. */
  module: object;
  /** The thread's code, with its imports inside it. */
  entry: URL;
  /** Our own Ruby, in the order of loading. */
  library: Script[];
}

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

let loading: Promise<Engine> | undefined;

export function loadEngine(): Promise<Engine> {
  return (loading ??= load());
}

/** The Ruby program that loads these handlers and serves. */
export function programFor({ library }: Engine, handlers: Script[], software: string): string {
  const constants = Object.entries({ Call, Event, Size }).map(
    ([name, table]) =>
      `module ${name}; ${Object.entries(table)
        .map(([key, value]) => `${key} = ${value}; `)
        .join('')}end`,
  );
  const list = (scripts: Script[]): string =>
    `[${scripts.map(({ code, at }) => `[${literal(code)}, ${literal(at.file)}, ${at.line || 1}]`).join(', ')}]`;
  return `begin
    module H2O; ${constants.join('; ')}; SERVER_SOFTWARE = ${literal(software)}.freeze; LIBRARY = Regexp.new(${literal(BUNDLED_NAME.source)}); end
    ${list(library)}.each { |code, file| RubyVM::InstructionSequence.compile(code, file).eval }
    H2O.main(${list(handlers)}, ${literal(H2O_ROOT)}, ${literal(process.cwd())})
  rescue Exception => error
    STDERR.puts error.full_message(highlight: false)
  end`;
}

async function load(): Promise<Engine> {
  const path = findRuby();
  if (path === null) throw new Error(`Ruby is not installed: ${HOW_TO_INSTALL}`);
  return {
    module: await compile(patch(readFileSync(path))),
    entry: new URL(inline(new URL('./thread.js', import.meta.url))),
    library: LIBRARY.map(readBundled),
  };
}

/** A module and those that it imports from its own folder, as one data URL. */
function inline(module: URL): string {
  const code = readFileSync(module, 'utf8').replace(
    / from ['"](\.\/[\w-]+\.js)['"]/g,
    (_, name: string) => ` from '${inline(new URL(name, module))}'`,
  );
  return `data:text/javascript;base64,${Buffer.from(`${code}\n//# sourceURL=${module.href}`).toString('base64')}`;
}

function literal(text: string): string {
  return `"${Buffer.from(text).toString('base64')}".unpack1("m")`;
}
