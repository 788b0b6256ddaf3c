// Starts Ruby in the present thread, from a snapshot or from nothing.
import { restore } from './image.js';
import type { Recipe } from './protocol.js';
import { Memory, type Wasi, type WasiOptions, createWasi } from './wasi.js';
import { type WasmMemory, instantiate } from './wasm.js';

const ARGUMENTS = ['ruby', '--disable=gems,rubyopt', '-W:no-deprecated', '-EBINARY', '-e_=0'];

export class Interpreter {
  readonly memory = new Memory();
  readonly wasmMemory: WasmMemory;
  readonly takeExamined: Wasi['takeExamined'];
  private readonly functions = new Map<string, (...values: number[]) => number>();

  constructor(
    private readonly recipe: Recipe,
    devices: Pick<WasiOptions, 'seekDevice' | 'writeError'>,
  ) {
    const { calls, takeExamined } = createWasi(this.memory, { env: recipe.env, mounts: recipe.mounts, ...devices });
    const exports = instantiate(recipe.module, (space, name) =>
      space === 'canonical_abi' ? (handle: number): number => handle : calls[name],
    );
    // An export's name may be followed by its signature.
    for (const name of Object.keys(exports)) this.functions.set(name.split(':')[0], exports[name]);
    this.takeExamined = takeExamined;
    this.wasmMemory = exports.memory;
    restore(exports.memory, recipe.image);
    this.memory.attach(exports.memory);
  }

  /** Between calls, all of Ruby's state is in its memory. So a copy of that is a snapshot. */
  start(): void {
    if (this.recipe.image.isStarted) return;
    this.call('_initialize');
    const list = Uint32Array.from(ARGUMENTS.flatMap((argument) => this.allocateText(argument)));
    this.call('ruby-init', this.allocate(Buffer.from(list.buffer)), ARGUMENTS.length);
    this.evaluate(this.recipe.library);
  }

  /** Throws if the code raises, after its backtrace has been written to standard error. */
  evaluate(code: string): void {
    const guarded = `begin\n${code}\nrescue Exception\nSTDERR.puts $!.full_message(highlight: false)\nraise\nend`;
    // The result is the address of two words: a value, and a state that is 0 if all went well.
    const result = this.call('rb-eval-string-protect', ...this.allocateText(guarded)) >>> 0;
    if (this.memory.bytes().readInt32LE(result + 4) !== 0) throw new Error("an exception in the server's own Ruby");
  }

  private call(name: string, ...values: number[]): number {
    return (this.functions.get(name) as (...values: number[]) => number)(...values);
  }

  private allocate(bytes: Buffer): number {
    const address = this.call('cabi_realloc', 0, 0, 4, bytes.length) >>> 0;
    bytes.copy(this.memory.bytes(), address);
    return address;
  }

  private allocateText(text: string): [address: number, length: number] {
    const bytes = Buffer.from(`${text}\0`);
    return [this.allocate(bytes), bytes.length];
  }
}
