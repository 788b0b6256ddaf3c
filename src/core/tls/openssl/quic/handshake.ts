// What the client's and the server's handshakes share. OpenSSL is given one whole message at a time, so that the level
// of every byte is judged here, in the same way for both kinds of carrier.
import type { TlsInfo } from '../../../http/connection-info.js';
import { fault } from '../../../system/turn.js';
import type { TlsSite } from '../../options.js';
import {
  HandshakeFailure,
  INTERNAL_ERROR,
  MISSING_EXTENSION,
  NO_APPLICATION_PROTOCOL,
  PROTOCOL_VIOLATION,
  UNEXPECTED_MESSAGE,
} from '../../quic/failure.js';
import {
  APPLICATION,
  type CryptoLevel,
  EARLY,
  HANDSHAKE,
  type Handshake,
  type HandshakeSink,
  INITIAL,
  type KeyLevel,
} from '../../quic/handshake.js';
import { MessageReader } from '../../quic/message-reader.js';
import { describeSession, selectedProtocol } from '../session-facts.js';
import { ssl } from './calls.js';
import type { Products } from './carrier.js';
import type { QuicSuite } from './key-schedule.js';
import { EvpOpeningKey, EvpSealingKey } from './packet-keys.js';
import type { QuicSession } from './session.js';

const [NEW_SESSION_TICKET, ENCRYPTED_EXTENSIONS, CERTIFICATE_REQUEST, FINISHED, KEY_UPDATE] = [4, 8, 13, 20, 24];

export abstract class OpenSslHandshake implements Handshake {
  protocol = '';
  info: TlsInfo | null = null;
  site: TlsSite | null = null;
  /** Null before the handshake, and again after it. */
  protected session: QuicSession | null = null;
  private readonly messages = new MessageReader();
  /** The only level at which the peer may now send. It is APPLICATION once the handshake is complete. */
  private level: CryptoLevel = INITIAL;
  private suite: QuicSuite | null = null;
  private isOver = false;

  constructor(
    private readonly sink: HandshakeSink,
    private readonly isServer: boolean,
  ) {}

  start(): void {
    if (!this.isServer && !this.isOver) this.step(() => this.advance(null));
  }

  receive(level: CryptoLevel, data: Buffer): void {
    if (this.isOver || data.length === 0) return;
    if (level !== this.level) return this.fail(wrongLevel());
    this.messages.add(data);
    for (let more = true; more && !this.isOver;) {
      this.step(() => {
        const message = this.messages.next();
        more = message !== null;
        if (message === null) return null;
        return this.level === APPLICATION ? this.judgeLateMessage(message[0]) : this.advance(message);
      });
    }
  }

  free(): void {
    this.isOver = true;
    this.session?.products.wipe();
    this.freeSession();
  }

  /** Sets `session` if there is none yet. It is called before each message, and may throw a HandshakeFailure. */
  protected abstract prepare(message: Buffer | null): QuicSession;

  /** The sink is called after `work`, so that an exception of its own is not taken for the handshake's. */
  private step(work: () => Products | null): void {
    let products: Products | null;
    try {
      products = work();
    } catch (error) {
      return this.fail(error);
    }
    if (products !== null) this.deliver(products);
  }

  private advance(message: Buffer | null): Products {
    const { level } = this;
    const type = message?.[0];
    if (type === KEY_UPDATE) throw new HandshakeFailure(UNEXPECTED_MESSAGE, 'QUIC has no TLS KeyUpdate');
    const session = this.prepare(message);
    const { products } = session;
    let done = session.advance(level, message);
    // A server that allows 0-RTT pauses after its first flight, as though it were done.
    if (done && type !== FINISHED) done = session.advance(level, null);
    if (products.readSecrets[HANDSHAKE] !== null) {
      this.level = HANDSHAKE;
      this.suite = session.suite();
    }
    if (this.isServer ? this.level !== level : type === ENCRYPTED_EXTENSIONS) this.checkAgreement(session);
    if (done && type === FINISHED && products.readSecrets[APPLICATION] !== null) this.level = APPLICATION;
    if (this.level !== level && !this.messages.isEmpty) throw wrongLevel();
    if (this.level === APPLICATION) {
      this.info = describeSession(ssl, session.address);
      this.freeSession();
    }
    return products;
  }

  /** OpenSSL goes on without either of these, but QUIC must not: RFC 9001 sections 8.1 and 8.2. */
  private checkAgreement({ address, products }: QuicSession): void {
    if (products.peerParameters === null)
      throw new HandshakeFailure(MISSING_EXTENSION, 'the peer sent no transport parameters');
    this.protocol = selectedProtocol(ssl, address);
    if (this.protocol === '') throw new HandshakeFailure(NO_APPLICATION_PROTOCOL, 'the peer named no ALPN protocol');
    this.info = describeSession(ssl, address);
  }

  /** After the handshake only tickets may come, and our client does not keep them: RFC 9001 sections 4.4 and 6. */
  private judgeLateMessage(type: number): null {
    if (type === NEW_SESSION_TICKET && !this.isServer) return null;
    const code = type === CERTIFICATE_REQUEST && !this.isServer ? PROTOCOL_VIOLATION : UNEXPECTED_MESSAGE;
    throw new HandshakeFailure(code, `a TLS message of type ${type} came after the handshake`);
  }

  private deliver(products: Products): void {
    const isComplete = this.level === APPLICATION;
    this.deliverData(products, INITIAL);
    this.deliverSealingKey(products, HANDSHAKE);
    this.deliverOpeningKey(products, HANDSHAKE);
    const parameters = this.info === null ? null : products.peerParameters;
    if (parameters !== null && !this.isOver) {
      products.peerParameters = null;
      this.sink.onPeerParameters(parameters);
    }
    this.deliverOpeningKey(products, EARLY);
    this.deliverData(products, HANDSHAKE);
    this.deliverSealingKey(products, APPLICATION);
    this.deliverData(products, APPLICATION);
    if (isComplete) this.deliverOpeningKey(products, APPLICATION);
    if (this.isOver) products.wipe();
    else if (isComplete) this.sink.onComplete();
  }

  private deliverData({ output }: Products, level: CryptoLevel): void {
    if (output[level].length > 0 && !this.isOver) this.sink.onCryptoData(level, Buffer.concat(output[level].splice(0)));
  }

  private deliverSealingKey({ writeSecrets }: Products, level: KeyLevel): void {
    const secret = writeSecrets[level];
    if (secret === null || this.suite === null || this.isOver) return;
    writeSecrets[level] = null;
    this.sink.onSealingKey(level, new EvpSealingKey(this.suite, secret));
  }

  private deliverOpeningKey({ readSecrets }: Products, level: KeyLevel): void {
    const secret = readSecrets[level];
    if (secret === null || this.suite === null || this.isOver) return;
    readSecrets[level] = null;
    this.sink.onOpeningKey(level, new EvpOpeningKey(this.suite, secret));
  }

  private fail(error: unknown): void {
    this.free();
    if (error instanceof HandshakeFailure) return this.sink.onFailure(error.code, error.message);
    fault(error);
    this.sink.onFailure(INTERNAL_ERROR, 'internal error');
  }

  private freeSession(): void {
    this.session?.free();
    this.session = null;
  }
}

/** RFC 9001 section 4.1.3. */
function wrongLevel(): HandshakeFailure {
  return new HandshakeFailure(PROTOCOL_VIOLATION, 'handshake data came at the wrong level of encryption');
}
