// The little of WebAssembly that we use. TypeScript declares it only for browsers.
import { setFlagsFromString } from 'node:v8';

export interface WasmMemory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): number;
}

export type Exports = Record<string, (...values: number[]) => number> & { memory: WasmMemory };

type Import = (...values: never[]) => number;

interface Api {
  compile(bytes: Uint8Array): Promise<object>;
  Module: { new (bytes: Uint8Array): object; imports(module: object): { module: string; name: string }[] };
  Instance: new (module: object, imports: object) => { exports: Exports };
}

const api = (globalThis as unknown as { WebAssembly: Api }).WebAssembly;

export function compile(bytes: Uint8Array): Promise<object> {
  return api.compile(bytes);
}

/**
 * For code that is known to be valid. V8 then checks each function only when it is first called, and most never are.
 * Checking all of Ruby would be a third of its start.
 */
export function compileTrusted(bytes: Uint8Array): object {
  // This is the default from Node 22. With Node 20's, V8 optimises Ruby's largest function at every start, for 30 MB.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--wasm-tiering-budget=13000000');
  setFlagsFromString('--wasm-lazy-validation');
  try {
    return new api.Module(bytes);
  } finally {
    setFlagsFromString('--no-wasm-lazy-validation');
  }
}

/** An import that `provide` does not give throws when it is called. */
export function instantiate(module: object, provide: (space: string, name: string) => Import | undefined): Exports {
  const imports: Record<string, Record<string, Import>> = {};
  for (const { module: space, name } of api.Module.imports(module)) {
    (imports[space] ??= {})[name] =
      provide(space, name) ??
      ((): never => {
        throw new Error(`Ruby called ${name.split(':')[0]}, which is not available`);
      });
  }
  return new api.Instance(module, imports).exports;
}
