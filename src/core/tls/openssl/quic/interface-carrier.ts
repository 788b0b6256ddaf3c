// OpenSSL 3.5's own way to serve another QUIC: SSL_set_quic_tls_cbs(3) replaces its record layer with six callbacks.
import { type Ffi, ffi } from '../../../system/ffi.js';
import { APPLICATION, type CryptoLevel, EARLY, HANDSHAKE, INITIAL } from '../../quic/handshake.js';
import { MAX_MESSAGE } from '../../quic/message-reader.js';
import { copyOut, takeError } from '../openssl.js';
import { fixedMemory, register, ssl, storeWord } from './calls.js';
import type { Carrier, CarrierKind, Products } from './carrier.js';

/** OSSL_FUNC_SSL_QUIC_TLS_CRYPTO_SEND. The other callbacks' numbers follow, in the order of `makeCallbacks`. */
const FIRST_FUNCTION = 2001;
/** The size of an OSSL_DISPATCH(3): an int, and then a pointer. */
const DISPATCH_ENTRY = 16;
/** Ours, by OpenSSL's OSSL_RECORD_PROTECTION_LEVEL. */
const LEVELS = [INITIAL, EARLY, HANDSHAKE, APPLICATION];

const [input, inputAddress] = fixedMemory(MAX_MESSAGE);
const [table, tableAddress] = fixedMemory(7 * DISPATCH_ENTRY);
/** OpenSSL calls back only from within `advance`, except to release its input as it is freed. */
let running: InterfaceCarrier;
let unread = 0;

/** Call it once in a process. */
export function createInterfaceCarriers(): CarrierKind {
  const [setCallbacks, setParameters, setEarlyData] = [
    'int SSL_set_quic_tls_cbs(ptr, ptr, ptr)',
    'int SSL_set_quic_tls_transport_params(ptr, ptr, size_t)',
    'int SSL_set_quic_tls_early_data_enabled(ptr, int)',
  ].map((definition) => (ffi as Ffi).bindNumeric(definition));
  makeCallbacks().forEach((pointer, index) => {
    table.writeInt32LE(FIRST_FUNCTION + index, index * DISPATCH_ENTRY);
    table.writeBigUInt64LE(BigInt(pointer), index * DISPATCH_ENTRY + 8);
  });
  return {
    prepare: (context) => ssl.SSL_CTX_set_keylog_callback(context, 0),
    attach(session, _isServer, parameters, products) {
      const attached =
        setCallbacks(session, tableAddress, 0) === 1 &&
        setParameters(session, ssl.addressOf(parameters), parameters.length) === 1;
      if (!attached) throw takeError(ssl, 'QUIC');
      return new InterfaceCarrier(session, parameters, products);
    },
    enableEarlyData(session) {
      if (setEarlyData(session, 1) !== 1) throw takeError(ssl, '0-RTT');
    },
  };
}

class InterfaceCarrier implements Carrier {
  writeLevel: number = INITIAL;

  /** OpenSSL has the address of `parameters`, so they are kept alive here. */
  constructor(
    private readonly session: number,
    readonly parameters: Buffer,
    readonly products: Products,
  ) {}

  advance(_level: CryptoLevel, message: Buffer | null): number {
    unread = message?.copy(input) ?? 0;
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the callbacks are shared, and find their carrier here
    running = this;
    return ssl.SSL_do_handshake(this.session);
  }

  free(): void {}
}

function makeCallbacks(): number[] {
  return [
    register('int Send(ptr, ptr, size_t, ptr, ptr)', 0, (_session, data, length, consumed) => {
      running.products.output[running.writeLevel].push(copyOut(ssl, data, length));
      storeWord(consumed, length);
      return 1;
    }),
    register('int Receive(ptr, ptr, ptr, ptr)', 0, (_session, data, length) => {
      storeWord(data, inputAddress);
      storeWord(length, unread);
      unread = 0;
      return 1;
    }),
    register('int Release(ptr, size_t, ptr)', 0, () => 1),
    register('int Secret(ptr, uint32_t, int, ptr, size_t, ptr)', 0, (_session, level, writes, address, length) => {
      const secret = Buffer.alloc(length);
      ssl.memcpy(secret, address, length);
      running.products[writes ? 'writeSecrets' : 'readSecrets'][LEVELS[level]] = secret;
      if (writes && LEVELS[level] !== EARLY) running.writeLevel = LEVELS[level];
      return 1;
    }),
    register('int Parameters(ptr, ptr, size_t, ptr)', 0, (_session, address, length) => {
      running.products.peerParameters = copyOut(ssl, address, length);
      return 1;
    }),
    register('int Alert(ptr, uint8_t, ptr)', 0, (_session, description) => {
      running.products.alert = description;
      return 1;
    }),
  ];
}
