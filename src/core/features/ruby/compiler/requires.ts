// Finds, without running anything, the files that a handler requires. It looks where the VM's `require` would.
import { readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isUtf8 } from 'node:buffer';
import * as ruby from '@ruby/prism/src/nodes.js';
import type { Planner } from '../../../feature-api/feature.js';
import { codeOf } from '../../../system/errors.js';
import { fromOctets } from '../../../system/octets.js';
import { H2O_ROOT } from '../../../system/root.js';
import { BUNDLED, BUNDLED_NAME, readBundled } from '../bundled.js';
import { CORE_FEATURES } from '../library/core-library.js';
import { argumentsOf, isCommand, literalOf, parseRuby } from '../syntax.js';
import type { Script } from '../vm/protocol.js';
import { isVmLibrary } from './cruby.js';
import { Source, pathOf } from './source.js';

const MAX_FILES = 1000;
const MAX_FILE_SIZE = 16 * 1024 * 1024;

/** A handler with all the Ruby that it is known to load. */
export interface Unit {
  handler: Source;
  /** The user's files, and ours whose constants it names. */
  files: Set<Source>;
  /** It has a `require` that was not followed, and so may load any code. */
  loadsUnknownCode: boolean;
}

export class Requires {
  /** By absolute path. Null for a file that cannot be compiled. */
  private readonly files = new Map<string, Source | null>();

  /** `isPathKnown` is false if a handler may change where the others' `require` looks. */
  constructor(
    private readonly planner: Planner,
    private readonly isPathKnown: (handler: Source) => boolean,
  ) {}

  unitOf(handler: Source): Unit {
    const unit: Unit = { handler, files: new Set(), loadsUnknownCode: false };
    const directories = [join(H2O_ROOT, 'share/h2o/mruby'), process.cwd()];
    this.follow(handler, unit, directories, this.planner.checkFiles && this.isPathKnown(handler));
    return unit;
  }

  /** `isCertain` says that this source is sure to be evaluated, and that a file which is not found now never will be. */
  private follow(source: Source, unit: Unit, directories: string[], isCertain: boolean): void {
    const statements = new Set(source.parsed.value.statements.body);
    for (const node of source.nodes) {
      const constant = source.isBundled ? '' : (pathOf(node) ?? '');
      for (const name of Object.hasOwn(BUNDLED, constant) ? BUNDLED[constant] : [])
        unit.files.add(this.read(name, () => readBundled(name), true) as Source);
      if (statements.has(node) && addDirectory(node, source, directories)) source.pathChanges.add(node);
      else if (changesPath(node) && !source.pathChanges.has(source.parentOf(node) as ruby.Node)) isCertain = false;
      if (isCommand(node, 'require') || isCommand(node, 'require_relative'))
        this.resolve(node, source, unit, directories, isCertain && statements.has(node));
    }
  }

  private resolve(call: ruby.CallNode, source: Source, unit: Unit, directories: string[], isCertain: boolean): void {
    const [first, extra] = argumentsOf(call);
    const written = first === undefined || extra !== undefined ? null : staticText(first, source);
    if (written === null) return void (unit.loadsUnknownCode = true);
    const name = call.name === 'require' ? written : resolve(dirname(source.script.at.file), written);
    if (BUNDLED_NAME.test(name) || CORE_FEATURES.includes(name.replace(/\.rb$/, '')))
      return void source.requires.set(call, null);
    if (isVmLibrary(name.replace(/\.(rb|so)$/, ''))) return;
    const bases = /^\.{0,2}\//.test(name) ? [process.cwd()] : directories;
    const candidates = bases.map((base) => resolve(base, name.endsWith('.rb') ? name : `${name}.rb`));
    const path = this.planner.checkFiles ? candidates.find(mayExist) : undefined;
    const file = path === undefined ? null : this.read(path, () => readScript(path), false);
    const [error] = file?.parsed.errors ?? [];
    if (file !== null && error === undefined) {
      source.requires.set(call, file);
      return this.add(file, unit, directories, isCertain);
    }
    unit.loadsUnknownCode = true;
    if (!isCertain || name.startsWith('~')) return;
    if (file !== null)
      this.planner.error(file.locate(error.location), 'ruby-syntax', `Ruby syntax error: ${error.message}`);
    if (path !== undefined) return;
    const message = `cannot load such file -- ${name}; it is not in Ruby's default library, and there is no ${candidates.join(' or ')}`;
    this.planner.error(source.locate(call.location), 'ruby-require', message);
  }

  private add(file: Source, unit: Unit, directories: string[], isCertain: boolean): void {
    if (unit.files.has(file)) return;
    unit.files.add(file);
    this.follow(file, unit, directories, isCertain);
  }

  private read(path: string, load: () => Script | null, isBundled: boolean): Source | null {
    if (!this.files.has(path)) {
      const script = isBundled || this.files.size < MAX_FILES ? load() : null;
      const parsed = script && parseRuby(script.code);
      this.files.set(path, script && parsed && new Source(script, parsed, isBundled));
    }
    return this.files.get(path) as Source | null;
  }
}

/** Whether the node may change where `require` looks. */
export function changesPath(node: ruby.Node): boolean {
  if (node instanceof ruby.CallNode) return node.name === 'chdir';
  return node instanceof ruby.GlobalVariableReadNode && (node.name === '$LOAD_PATH' || node.name === '$:');
}

function addDirectory(node: ruby.Node, source: Source, directories: string[]): boolean {
  if (!(node instanceof ruby.CallNode && node.receiver instanceof ruby.GlobalVariableReadNode)) return false;
  const values = argumentsOf(node);
  const directory = changesPath(node.receiver) && values.length === 1 ? staticText(values[0], source) : null;
  if (directory === null || !source.isDiscarded(node) || !['<<', 'push', 'unshift'].includes(node.name)) return false;
  directories.splice(node.name === 'unshift' ? 0 : directories.length, 0, resolve(directory));
  return true;
}

/** The value of an expression that names a path in one of the usual ways, or null. */
function staticText(node: ruby.Node, source: Source): string | null {
  const { file } = source.script.at;
  if (node instanceof ruby.StringNode) return fromOctets(literalOf(node) ?? '') || null;
  if (node instanceof ruby.SourceFileNode) return file;
  if (node instanceof ruby.GlobalVariableReadNode) return node.name === '$H2O_ROOT' ? H2O_ROOT : null;
  if (node instanceof ruby.EmbeddedStatementsNode && node.statements?.body.length === 1)
    return staticText(node.statements.body[0], source);
  const isCall = node instanceof ruby.CallNode;
  const parts = isCall ? argumentsOf(node) : node instanceof ruby.InterpolatedStringNode ? node.parts : null;
  const texts = parts?.map((part) => staticText(part, source));
  if (texts === undefined || !texts.every((text) => text !== null)) return null;
  if (!isCall) return texts.join('');
  if (isCommand(node, '__dir__') && texts.length === 0) return dirname(resolve(file));
  if (pathOf(node.receiver) !== 'File' || texts.length === 0 || texts.some((text) => text.startsWith('~'))) return null;
  if (node.name === 'expand_path' && texts.length <= 2) return resolve(...texts.reverse());
  return node.name === 'join'
    ? texts.join('/')
    : node.name === 'dirname' && texts.length === 1
      ? dirname(texts[0])
      : null;
}

/** True also if we may not look, since the server's user may be able to. */
function mayExist(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch (error) {
    return codeOf(error) === 'EACCES';
  }
}

function readScript(path: string): Script | null {
  try {
    const bytes = statSync(path).size <= MAX_FILE_SIZE ? readFileSync(path) : null;
    if (bytes === null || !isUtf8(bytes)) return null;
    return { code: bytes.toString().replace(/^\uFEFF/, ''), at: { file: path, line: 1, column: 1 } };
  } catch {
    return null;
  }
}
