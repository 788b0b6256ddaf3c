// AES-GCM for short records, through OpenSSL's modes.h and its AES-NI routines. For one of those, the general interface spends
// as long on looking up parameters by name as on the cipher. Only a Node that has OpenSSL built in exports those routines.
import { getFips } from 'node:crypto';
import { type Ffi, ffi } from '../../net/ffi.js';
import { type Aead, HEADER, NONCE, NONCE_LENGTH, TAG, TYPE, scratchAddress } from './aead.js';

/** What fits a packet. Past that, the general interface has wider instructions, from OpenSSL 3.1. */
export const SHORT_RECORD = 1500;
/** An AES_KEY takes 244 bytes. */
const SCHEDULE_SIZE = 256;
const INFO_CPU_SETTINGS = 1008;
const HAS_AES_NI = 1n << 57n;

type Calls = ReturnType<typeof bindCalls>;

const calls = load();

/** Null where the processor or this Node lacks the routines. */
export function createShortGcm(): Aead | null {
  return calls && new ShortGcm(calls);
}

class ShortGcm implements Aead {
  /** The AES_KEY, and the GCM128_CONTEXT that refers to it, or 0. */
  private schedule = 0;
  private context = 0;

  constructor(private readonly calls: Calls) {}

  setKey(key: Buffer, length: number): boolean {
    const { calls } = this;
    this.free();
    this.schedule = calls.allocate(SCHEDULE_SIZE, 0, 0);
    if (this.schedule !== 0 && calls.expandKey(key, length * 8, this.schedule) === 0) this.context = calls.create(this.schedule, calls.oneBlock);
    return this.context !== 0;
  }

  seal(record: number, source: number, length: number): boolean {
    const { calls, context } = this;
    const type = record + HEADER + length;
    const sealed = this.begin(record)
      && calls.encrypt(context, source, record + HEADER, length, calls.manyBlocks) === 0
      && calls.encrypt(context, scratchAddress + TYPE, type, 1, calls.manyBlocks) === 0;
    if (sealed) calls.writeTag(context, type + 1, TAG);
    return sealed;
  }

  open(record: number, length: number, target: number): boolean {
    const { calls, context } = this;
    return this.begin(record)
      && calls.decrypt(context, record + HEADER, target, length, calls.manyBlocks) === 0
      && calls.compareTag(context, record + HEADER + length, TAG) === 0;
  }

  free(): void {
    this.calls.release(this.context);
    this.calls.wipe(this.schedule, SCHEDULE_SIZE, 0, 0);
    this.context = this.schedule = 0;
  }

  private begin(record: number): boolean {
    const { calls, context } = this;
    if (context === 0) return false;
    calls.setNonce(context, scratchAddress + NONCE, NONCE_LENGTH);
    return calls.addData(context, record, HEADER) === 0;
  }
}

/** In FIPS mode, all ciphers must come from the validated module. */
function load(): Calls | null {
  try {
    if (ffi === null || process.arch !== 'x64' || getFips() !== 0) return null;
    const settings = ffi.bind<(which: number) => string | null>('const char *OPENSSL_info(int)')(INFO_CPU_SETTINGS);
    const features = BigInt(/ia32cap=(0x[\da-f]+)/.exec(settings ?? '')?.[1] ?? 0);
    const bound = (features & HAS_AES_NI) === 0n ? null : bindCalls(ffi);
    return bound?.oneBlock && bound.manyBlocks ? bound : null;
  } catch {
    return null;
  }
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is this list
function bindCalls({ bindNumeric }: Ffi) {
  const find = bindNumeric('ptr dlsym(ptr, const char *)');
  return {
    oneBlock: find(0, 'aesni_encrypt'),
    manyBlocks: find(0, 'aesni_ctr32_encrypt_blocks'),
    expandKey: bindNumeric('int aesni_set_encrypt_key(void *, int, ptr)'),
    allocate: bindNumeric('ptr CRYPTO_zalloc(size_t, ptr, int)'),
    wipe: bindNumeric('void CRYPTO_clear_free(ptr, size_t, ptr, int)'),
    create: bindNumeric('ptr CRYPTO_gcm128_new(ptr, ptr)'),
    release: bindNumeric('void CRYPTO_gcm128_release(ptr)'),
    setNonce: bindNumeric('void CRYPTO_gcm128_setiv(ptr, ptr, size_t)'),
    addData: bindNumeric('int CRYPTO_gcm128_aad(ptr, ptr, size_t)'),
    encrypt: bindNumeric('int CRYPTO_gcm128_encrypt_ctr32(ptr, ptr, ptr, size_t, ptr)'),
    decrypt: bindNumeric('int CRYPTO_gcm128_decrypt_ctr32(ptr, ptr, ptr, size_t, ptr)'),
    writeTag: bindNumeric('void CRYPTO_gcm128_tag(ptr, ptr, size_t)'),
    /** It takes the same time wherever they differ. */
    compareTag: bindNumeric('int CRYPTO_gcm128_finish(ptr, ptr, size_t)'),
  };
}
