// Before 3.5, OpenSSL has no interface for another QUIC, so it is made to believe that it speaks TLS over a stream.
// The peer's messages are wrapped in records for it. Its own records are thrown away: their content comes from the
// message callback, the secrets from the key log, and the transport parameters travel as a custom extension.
import { APPLICATION, type CryptoLevel, HANDSHAKE, INITIAL } from '../../quic/handshake.js';
import { copyOut, takeError } from '../openssl.js';
import { RECORD } from '../records.js';
import { HEADER, TAG } from '../tls13/aead.js';
import { readKeyLogLine } from '../tls13/secrets.js';
import { TrafficKey } from '../tls13/traffic-key.js';
import { fixedMemory, register, ssl, storeWord } from './calls.js';
import type { Carrier, CarrierKind, Products } from './carrier.js';
import { quicSuite } from './key-schedule.js';
import { PARAMETERS_EXTENSION } from './support.js';

const [ALERT_RECORD, HANDSHAKE_RECORD, SEALED_RECORD] = [21, 22, 23];
const [CLIENT_HELLO, SERVER_HELLO, NEW_SESSION_TICKET] = [1, 2, 4];
/** SSL_EXT_CLIENT_HELLO and SSL_EXT_TLS1_3_ENCRYPTED_EXTENSIONS. */
const WHERE_PARAMETERS_GO = 0x80 | 0x400;
const [BIO_RESET, BIO_PENDING] = [1, 10];
const LOGGED_LEVELS: Record<string, CryptoLevel | undefined> = {
  CLIENT_HANDSHAKE_TRAFFIC_SECRET: HANDSHAKE,
  SERVER_HANDSHAKE_TRAFFIC_SECRET: HANDSHAKE,
  CLIENT_TRAFFIC_SECRET_0: APPLICATION,
  SERVER_TRAFFIC_SECRET_0: APPLICATION,
};

const [record, recordAddress] = fixedMemory(HEADER + RECORD + 1 + TAG);
/** OpenSSL calls back only from within `advance`. */
let running: RecordCarrier;

/** Call it once in a process. All sessions share one BIO for input, which is empty between calls, and one for output. */
export function createRecordCarriers(): CarrierKind {
  const [input, output] = [ssl.BIO_new(ssl.BIO_s_mem()), ssl.BIO_new(ssl.BIO_s_null())];
  const onMessage = register('void Message(int, int, int, ptr, size_t, ptr, ptr)', 0, noteMessage);
  const onKey = register('void KeyLog(ptr, ptr)', 0, (_session, line) => {
    readKeyLogLine(ssl, line, (label, decode) => running.noteSecret(label, decode));
    return 0;
  });
  const add = register('int Add(ptr, uint32_t, uint32_t, ptr, ptr, ptr, size_t, ptr, ptr)', -1, addParameters);
  const parse = register('int Parse(ptr, uint32_t, uint32_t, ptr, size_t, ptr, size_t, ptr, ptr)', 0, noteParameters);
  return {
    prepare(context) {
      ssl.SSL_CTX_set_msg_callback(context, onMessage);
      ssl.SSL_CTX_set_keylog_callback(context, onKey);
      if (ssl.SSL_CTX_add_custom_ext(context, PARAMETERS_EXTENSION, WHERE_PARAMETERS_GO, add, 0, 0, parse, 0) !== 1)
        throw takeError(ssl, "QUIC's transport parameters");
    },
    attach(session, isServer, parameters, products) {
      ssl.BIO_up_ref(input);
      ssl.BIO_up_ref(output);
      ssl.SSL_set_bio(session, input, output);
      return new RecordCarrier(session, input, isServer ? 'SERVER' : 'CLIENT', parameters, products);
    },
  };
}

class RecordCarrier implements Carrier {
  /** Seals the peer's handshake messages as the peer would have over TCP. */
  private peerKey: TrafficKey | null = null;

  constructor(
    private readonly session: number,
    private readonly input: number,
    private readonly role: 'CLIENT' | 'SERVER',
    readonly parameters: Buffer,
    readonly products: Products,
  ) {}

  advance(level: CryptoLevel, message: Buffer | null): number {
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the callbacks are shared, and find their carrier here
    running = this;
    try {
      for (let at = 0; message !== null && at < message.length; at += RECORD)
        this.writeRecord(level, message.copy(record, HEADER, at, Math.min(message.length, at + RECORD)));
      const result = ssl.SSL_do_handshake(this.session);
      if (result !== 1 && ssl.BIO_ctrl(this.input, BIO_PENDING, 0, 0) > 0) ssl.BIO_ctrl(this.input, BIO_RESET, 0, 0);
      return result;
    } catch (error) {
      ssl.BIO_ctrl(this.input, BIO_RESET, 0, 0);
      throw error;
    }
  }

  noteSecret(label: string, decode: () => Buffer): void {
    const level = LOGGED_LEVELS[label];
    if (level === undefined) return;
    const secret = decode();
    const isOwn = label.startsWith(this.role);
    this.products[isOwn ? 'writeSecrets' : 'readSecrets'][level] = secret;
    if (isOwn || level !== HANDSHAKE) return;
    const suite = quicSuite(ssl.SSL_CIPHER_get_protocol_id(ssl.SSL_get_current_cipher(this.session)));
    this.peerKey = new TrafficKey(ssl, suite, Buffer.alloc(secret.length, secret), true);
    this.peerKey.start();
  }

  free(): void {
    this.peerKey?.free();
  }

  /** The content is in place after the header. */
  private writeRecord(level: CryptoLevel, length: number): void {
    const size = level === INITIAL ? length : length + 1 + TAG;
    record[0] = level === INITIAL ? HANDSHAKE_RECORD : SEALED_RECORD;
    record.writeUInt16BE(0x303, 1);
    record.writeUInt16BE(size, 3);
    if (level !== INITIAL)
      (this.peerKey as TrafficKey).seal(recordAddress, recordAddress + HEADER, length, HANDSHAKE_RECORD);
    ssl.BIO_write(this.input, record, HEADER + size);
  }
}

function noteMessage(writes: number, _version: number, type: number, address: number, length: number): number {
  if (writes === 0 || (type !== HANDSHAKE_RECORD && type !== ALERT_RECORD)) return 0;
  const message = copyOut(ssl, address, length);
  if (type === ALERT_RECORD) running.products.alert = message[1];
  else running.products.output[levelOf(message[0])].push(message);
  return 0;
}

/** The level at which each kind of message is sent: RFC 9001 section 4.1.3. */
function levelOf(type: number): CryptoLevel {
  if (type === CLIENT_HELLO || type === SERVER_HELLO) return INITIAL;
  return type === NEW_SESSION_TICKET ? APPLICATION : HANDSHAKE;
}

function addParameters(_session: number, _type: number, _where: number, data: number, length: number): number {
  storeWord(data, ssl.addressOf(running.parameters));
  storeWord(length, running.parameters.length);
  return 1;
}

function noteParameters(_session: number, _type: number, _where: number, address: number, length: number): number {
  running.products.peerParameters = copyOut(ssl, address, length);
  return 1;
}
