// Links the modules that load together into chunks, for two reasons. Node takes most of a millisecond for each file
// that it loads. And V8 reads an import, or a module's own function, from memory at each use, but folds a function's
// unassigned names into the code. Every module keeps its path, as a file that re-exports from its chunk, so each still
// exists only once.
import { readFileSync, readdirSync } from 'node:fs';
import { isAbsolute, join, relative } from 'node:path';
import { rollup } from '@rollup/wasm-node';

/**
 * What is loaded at one time, by the modules that begin it. A chunk has the modules that the same occasions reach, and
 * code outside them loads a whole chunk to get one. None may reach the modules of Ruby's thread, which engine.ts
 * inlines by their paths.
 */
const OCCASIONS = {
  start: ['cli.js'],
  generation: ['core/supervisor/generation-main.js'],
  command: ['commands/program.js'],
  config: ['core/plan/load.js', 'core/config/yaml/parse.js'],
  master: ['commands/serve.js'],
  worker: ['core/supervisor/worker-process.js', 'core/features/file/serve-directory.js'],
  tls: ['core/server/tls-terminator.js'],
  log: ['core/features/log/access-log.js'],
  proxy: ['core/features/proxy/reverse-proxy.js'],
  auth: ['core/features/auth/hashes.js'],
  status: ['core/features/status/counter.js', 'core/system/histogram.js'],
  paths: ['core/system/resolve-path.js'],
  load: ['core/tools/bench/load-main.js'],
  tail: ['commands/log-tail.js'],
  deploy: ['commands/hot-deploy.js'],
};
/** These split no chunk that a server loads anyway, so that one without HTTP/3 has no more files to load. */
const OPTIONAL = {
  quic: ['core/server/quic/listeners.js'],
  ports: ['core/supervisor/quic-ports.js'],
};
/**
 * Chunks of one feature's own, each with the module that begins it and the folders that it takes modules from. What
 * else it reaches stays out, so that other features can use that without loading all of this.
 */
const OWN_CHUNKS = {
  'ruby': ['core/features/ruby/compiled/run-compiled.js', /\/ruby\/(compiled|kernel|library|objects|regexp)\//],
  'ruby-compiler': ['core/features/ruby/choose-engines.js', /\/ruby\/compiler\//],
};
/** Loading one of these starts a process's work, so it must stay a file of its own. */
const STARTERS = [
  'cli.js',
  'core/supervisor/generation-main.js',
  'core/supervisor/worker-process.js',
  'core/tools/bench/load-main.js',
];
const CHUNKS = 'chunks';

/** Gives the linked text of each file, by its path, for the compiler's output in `directory`. */
export async function link(directory) {
  const modules = readdirSync(directory, { recursive: true }).filter((path) => path.endsWith('.js'));
  const bundle = await rollup({
    input: Object.fromEntries(modules.map((path) => [path.slice(0, -3), join(directory, path)])),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    preserveEntrySignatures: 'strict',
    treeshake: false,
    onwarn: ({ code, message }) => {
      if (!['CIRCULAR_DEPENDENCY', 'EMPTY_BUNDLE'].includes(code)) throw new Error(message);
    },
    plugins: [
      { name: 'link', load: refuseLiveBindings, resolveImportMeta: keepOwnUrl(directory), renderChunk: wrapInFunction },
    ],
  });
  let chunkOf;
  const { output } = await bundle.generate({
    format: 'es',
    generatedCode: 'es2015',
    chunkFileNames: `${CHUNKS}/[name].js`,
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    onlyExplicitManualChunks: true,
    manualChunks: (id, graph) => (chunkOf ??= assignChunks(directory, graph)).get(id),
  });
  await bundle.close();
  return new Map(output.map(({ fileName, code }) => [fileName, code]));
}

function assignChunks(directory, { getModuleInfo }) {
  const chunkOf = new Map();
  function reachedFrom(roots) {
    const reached = new Set(roots.map((path) => join(directory, path)));
    for (const id of reached) {
      for (const imported of getModuleInfo(id).importedIds) if (isAbsolute(imported)) reached.add(imported);
    }
    return reached;
  }
  for (const [occasion, roots] of Object.entries({ ...OCCASIONS, ...OPTIONAL })) {
    for (const id of reachedFrom(roots)) {
      const isLoadedAnyway = chunkOf
        .get(id)
        ?.split('-')
        .some((other) => other !== 'load' && !(other in OPTIONAL));
      if (occasion in OPTIONAL && isLoadedAnyway) continue;
      chunkOf.set(id, chunkOf.has(id) ? `${chunkOf.get(id)}-${occasion}` : occasion);
    }
  }
  for (const [name, [root, folders]] of Object.entries(OWN_CHUNKS)) {
    for (const id of reachedFrom([root])) if (folders.test(id.slice(directory.length))) chunkOf.set(id, name);
  }
  for (const path of STARTERS) chunkOf.delete(join(directory, path));
  return chunkOf;
}

function refuseLiveBindings(id) {
  const code = readFileSync(id, 'utf8');
  if (/^export (let|var) /m.test(code))
    throw new Error(`${id} exports a variable, and a chunk would export only its first value`);
  return code;
}

/** Modules find their neighbours by their own URL. */
function keepOwnUrl(directory) {
  return (property, { chunkId, moduleId }) => {
    if (property !== 'url' || !chunkId.startsWith(`${CHUNKS}/`)) return null;
    return `new URL(${JSON.stringify(`../${relative(directory, moduleId)}`)}, import.meta.url).href`;
  };
}

/**
 * Makes a chunk's body a function of what it imports from our other files. Chunks form no cycle, so those have their
 * values by then.
 */
function wrapInFunction(code, { fileName }) {
  if (!fileName.startsWith(`${CHUNKS}/`)) return null;
  const { body } = this.parse(code);
  const imports = body.filter(({ type }) => type === 'ImportDeclaration');
  const exports = body.find(({ type }) => type === 'ExportNamedDeclaration');
  const imported = imports
    .filter(({ source }) => source.value.startsWith('.'))
    .flatMap(({ specifiers }) => specifiers.map(({ local }) => local.name))
    .join(', ');
  const exported = exports?.specifiers ?? [];
  const start = imports.at(-1)?.end ?? 0;
  return `${code.slice(0, start)}
export const { ${exported.map(({ exported: { name } }) => name).join(', ')} } = (function (${imported}) {${code.slice(start, exports?.start)}
return { ${exported.map(({ local, exported: { name } }) => `${name}: ${local.name}`).join(', ')} };
})(${imported});
`;
}
