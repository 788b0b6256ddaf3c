// Asks the VM for the names that share/h2o/ruby-names.json holds.
import { readFileSync } from 'node:fs';
import { CONSTANTS, METHOD_TABLES, loadBuiltIns } from '../../dist/core/features/ruby/compiled/built-ins.js';
import { RClass } from '../../dist/core/features/ruby/objects/classes.js';
import { findRuby } from '../../dist/core/features/ruby/vm/package.js';

export const NAMES_FILE = new URL('../../share/h2o/ruby-names.json', import.meta.url);

/** The compiled engine has all of the public interface of H2O's own classes. */
const OURS = /^(#<Class:)?(H2O|Htpasswd|TrieAddr)\b/;

/** `ask` is the oracle's. */
export async function askForNames(ask) {
  await loadBuiltIns(null);
  // Ruby cannot list the extensions that are linked into it, so it is asked about each such name in its file.
  const extensions = new Set(readFileSync(findRuby(), 'latin1').match(/(?<=\0)[a-z][\w/]{1,40}(?=\.so\0)/g));
  const classes = [...CONSTANTS.values(), ...Array.from(METHOD_TABLES, ({ owner }) => owner)].filter(
    (each) => each instanceof RClass,
  );
  const kinds = classes.flatMap((each) => (each.kind === 'singleton' ? [each.name] : [each.name, each.rubyClass.name]));
  const names = [...new Set(kinds)].filter((name) => !OURS.test(name) && name !== '#<Class:ENV>').sort();
  const find = (name) =>
    name === 'ENV' ? 'ENV.singleton_class' : name.replace(/^#<Class:(.*)>$/, '$1.singleton_class');
  // The error stream cannot be read, so Enumerable is left out of it. The methods of `main` count as Object's.
  const [answer] = await ask([
    `require "json"; require "digest"
    kinds = { ${names.map((name) => `'${name}' => ${find(name)}`).join(', ')} }
    label = ->(each) { each.equal?(ENV.singleton_class) ? "ENV" : each.equal?(singleton_class) ? "main" : each.to_s }
    lines = kinds.to_h { |name, kind| [name, (name == "Object" ? singleton_class : kind).ancestors - (kind == IO ? [Enumerable] : [])] }
    all = lines.values.flatten.uniq.sort_by(&label)
    table = ->(&list) { all.to_h { |each| [label[each], list[each].sort.join(" ")] }.reject { |_, names| names.empty? } }
    files = $LOAD_PATH.grep(/\\A.usr.local.lib.ruby/).flat_map { |base| Dir.glob("**/*.rb", base:) }.map { |file| file.delete_suffix(".rb") }
    provided = $LOADED_FEATURES.grep_v(/\\A\\//).map { |file| file.sub(/.(rb|so)\\z/, "") }
    linked = %w[${[...extensions].join(' ')}].select { |name| $LOAD_PATH.resolve_feature_path(name) }
    JSON.generate(
      ancestors: lines.transform_values { |line| line.map(&label).join(" ") },
      public: table.call { |each| each.public_instance_methods(false) },
      private: table.call { |each| each.private_instance_methods(false) },
      constants: (Object.constants - [:Oracle]).sort.join(" "),
      globals: global_variables.grep_v(/\\A\\$[1-9]/).sort.join(" "),
      libraries: (files | provided | linked).sort.join(" "),
    ).unpack1("H*")`,
  ]);
  const [, hex] = /"([0-9a-f]+)"$/.exec(answer) ?? [];
  if (hex === undefined) throw new Error(`the VM answered ${answer.slice(0, 300)}`);
  return JSON.parse(Buffer.from(hex, 'hex').toString());
}
