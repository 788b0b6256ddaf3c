// Every C function that the source declares belongs to the C library, or is in the public headers that Node ships for
// addons.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { ffi } from '../../dist/core/system/ffi.js';

const SOURCE = fileURLToPath(new URL('../../src', import.meta.url));
const HEADERS = join(process.execPath, '../../include/node');
/** A string that is a C declaration. openssl.ts leaves the type off those that return text. */
const DECLARATION =
  /(?<!(?:callback|register)\(\s*)(?:['`](?:const |unsigned )?(?:ptr|void|int|long|char|size_t|u?int\d+_t) \*?|\btext\(')(\w+)\(/g;
/** OpenSSL makes these declarations with macros. */
const BY_MACRO = /^(?:PEM_read_bio_|[di]2[di]_)|_(?:new|free|dup)$/;
/** These came in OpenSSL 3.5, and are called only where they exist. A Node that has that version checks them. */
const SINCE_3_5 = ['SSL_set_quic_tls_cbs', 'SSL_set_quic_tls_transport_params', 'SSL_set_quic_tls_early_data_enabled'];
const isNewer = (name) => /^3\.[0-4]\./.test(process.versions.openssl) && SINCE_3_5.includes(name);

const readAll = (directory, ending) =>
  readdirSync(directory, { recursive: true })
    .filter((path) => path.endsWith(ending) && !path.startsWith('archs'))
    .map((path) => readFileSync(join(directory, path), 'latin1'))
    .join('\n');

(ffi !== null && existsSync(join(HEADERS, 'openssl/archs')) ? test : test.skip)(
  "only public C functions are called (needs Node's headers)",
  (t) => {
    const names = new Set([...readAll(SOURCE, '.ts').matchAll(DECLARATION)].map(([, name]) => name));
    const generated = join(HEADERS, 'openssl/archs/linux-x86_64/asm/include/openssl');
    const words = new Set(
      [readAll(join(HEADERS, 'openssl'), '.h'), readAll(generated, '.h'), readFileSync(join(HEADERS, 'uv.h'), 'latin1')]
        .join('\n')
        .match(/\w+/g),
    );
    const libc = ffi.bindNumeric('ptr dlopen(const char *, int)')('libc.so.6', 1);
    const find = ffi.bindNumeric('ptr dlsym(ptr, const char *)');
    const isPublic = (name) =>
      words.has(name) || (BY_MACRO.test(name) && words.has(name.replace(BY_MACRO, ''))) || find(libc, name) !== 0;
    t.true(names.has('SSL_new') && names.has('SSL_get_version') && names.has('uv_poll_init') && names.has('sendfile'));
    t.false(isPublic('aesni_encrypt'));
    t.deepEqual(
      [...names].filter((name) => !isPublic(name) && !isNewer(name)),
      [],
    );
    // A lookup by hand would get round this test.
    t.false(names.has('dlsym'));
  },
);
