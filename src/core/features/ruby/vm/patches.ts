// Two changes to the interpreter, made in memory as it is loaded. They fit one build, which package.json pins; any
// other is refused.
import { RUBY_PACKAGE } from './package.js';

interface Patch {
  offset: number;
  /** Instructions in hexadecimal, of equal length. */
  from: string;
  to: string;
}

const FILE_SIZE = 32_555_374;

export const PATCHES: Patch[] = [
  // Init_default_shapes reserves 256 MiB for a cache that speeds up objects with very many instance variables.
  // Elsewhere that is address space, but WASI's mmap fills it with zeros. Asking for no nodes makes the mmap fail, and
  // Ruby then does without, by design.
  { offset: 6_126_252, from: '4180808008 4110', to: '4180808000 4110' },

  // A suspended fiber's WebAssembly locals are saved in a buffer that the collector does not scan. So an object that
  // only C code holds, such as the result of a `map` whose block waits, is freed and reused for another request.
  // rb_gc_mark_machine_context ends by scanning the fiber's saved registers, which WebAssembly never fills. This makes
  // it scan the used part of that buffer instead.
  {
    offset: 3_081_846,
    from: '2000 2000 41f000 6a 2301 1b 2100 2003 4101 46 4101 2301 1b 0440 2000 418630',
    to: [
      '01 01 01 4101 0440',
      // The buffer is 49,356 bytes past the execution context.
      '2000 41cc8103 6a 2200',
      // The address of its first free byte is 8 bytes before it, and gives the number of words.
      '2000 4108 6b 280200 2000 6b 4102 76',
    ].join(' '),
  },
];

/** `wasm` is the start of the file, up to the end of its code. */
export function patch(wasm: Buffer, fileSize: number): Buffer {
  for (const { offset, from, to } of PATCHES) {
    const [expected, replacement] = [from, to].map((text) => Buffer.from(text.replaceAll(' ', ''), 'hex'));
    if (fileSize !== FILE_SIZE || !wasm.subarray(offset, offset + expected.length).equals(expected)) {
      throw new Error(`${RUBY_PACKAGE} is not the version that h2o-ts depends on; install h2o-ts again`);
    }
    replacement.copy(wasm, offset);
  }
  return wasm;
}
