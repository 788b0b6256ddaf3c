// All that a VM is made from, read once. A worker may be unable to read its own install after it drops privileges.
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { readCode, readData } from './interpreter-file.js';
import { THREAD_LIMITS } from './link.js';
import { HOW_TO_INSTALL, findRuby } from './package.js';
import { PATCHES } from './patches.js';
import { libraryProgram } from './programs.js';
import type { Recipe, SnapshotThreadData } from './protocol.js';
import { FORMAT } from './snapshot-file.js';
import { findSnapshot } from './snapshot-store.js';
import { STACK_SIZE } from './stack-guard.js';
import { listMounts } from './wasi.js';
import { compileTrusted } from './wasm.js';

export interface Engine {
  recipe: Recipe;
  /** The thread's code, with its imports inside it. */
  entry: URL;
}

const STACKS = { RUBY_FIBER_MACHINE_STACK_SIZE: String(STACK_SIZE), RUBY_FIBER_VM_STACK_SIZE: '32768' };
/** The variables that Ruby reads only as it starts. It is given the others later, so that no snapshot holds them. */
const READ_AT_START = /^RUBY(LIB$|_GC_|_THREAD_)/;
/** In milliseconds. After it, Ruby starts without a snapshot. */
const SNAPSHOT_TIMEOUT = 30_000;

let loading: Promise<Engine> | undefined;

export function loadEngine(): Promise<Engine> {
  return (loading ??= load());
}

async function load(): Promise<Engine> {
  const path = findRuby();
  if (path === null) throw new Error(`Ruby is not installed: ${HOW_TO_INSTALL}`);
  const fd = openSync(path, 'r');
  const module = compileTrusted(readCode(fd));
  const tuning = Object.entries(process.env as Record<string, string>).filter(([name]) => READ_AT_START.test(name));
  const inputs = { env: { ...Object.fromEntries(tuning), ...STACKS }, mounts: listMounts(), library: libraryProgram() };
  const entry = inline(new URL('./thread.js', import.meta.url));
  // The patches fit one build of the interpreter, and so stand for it.
  const key = hash(
    'sha256',
    JSON.stringify([FORMAT, PATCHES, inputs, readFileSync(new URL('./interpreter.js', import.meta.url), 'utf8')]),
  );
  const snapshot = await findSnapshot(key, (file) =>
    makeSnapshot({ recipe: { ...inputs, module, image: readData(fd) }, key, fd: file }),
  );
  return { recipe: { ...inputs, module, image: snapshot ?? readData(fd) }, entry: new URL(entry) };
}

async function makeSnapshot(workerData: SnapshotThreadData): Promise<void> {
  const entry = new URL('./snapshot-thread.js', import.meta.url);
  const thread = new Worker(entry, { workerData, resourceLimits: THREAD_LIMITS, execArgv: [] });
  try {
    await once(thread, 'message', { signal: AbortSignal.timeout(SNAPSHOT_TIMEOUT) });
  } finally {
    await thread.terminate();
  }
}

/** A module and those that it imports from its own folder, as one data URL. */
function inline(module: URL): string {
  const code = readFileSync(module, 'utf8').replace(
    / from ['"](\.\/[\w-]+\.js)['"]/g,
    (_, name: string) => ` from '${inline(new URL(name, module))}'`,
  );
  return `data:text/javascript;base64,${Buffer.from(`${code}\n//# sourceURL=${module.href}`).toString('base64')}`;
}
