// Reads a ClientHello (RFC 8446 section 4.1.2) ahead of OpenSSL, so that all of a connection's settings can follow its
// SNI. OpenSSL still judges the message. What a connection may reach depends on the site that was chosen, never on the
// name read here.

export interface ClientHello {
  /** Lower-case, or ''. */
  serverName: string;
  offersTls12: boolean;
  offersTls13: boolean;
  /** Hexadecimal; '' where it cannot name a session, as in a hello with a TLS 1.3 ticket. */
  sessionId: string;
  /** The first 16 bytes of a TLS 1.2 ticket, and of a TLS 1.3 one, which name its key. Hexadecimal, or ''. */
  ticketKeyName: string;
  pskKeyName: string;
  signatureSchemes: number[];
  /** Its only ALPN protocol is acme-tls/1, so it is a CA that checks a name: RFC 8737 section 3. */
  isAcmeChallenge: boolean;
}

/** What stands for a hello that cannot be read. */
export const UNREADABLE: ClientHello = Object.freeze(blankHello());
export const MAX_HELLO = 64 * 1024;

const MAX_RECORDS = 128;
const RECORD_HEAD = 5;
const HANDSHAKE = 22;
const CLIENT_HELLO = 1;
const [SERVER_NAME, SIGNATURE_ALGORITHMS, SESSION_TICKET, PRE_SHARED_KEY, SUPPORTED_VERSIONS] = [0, 13, 35, 41, 43];
const ALPN = 16;
const ONLY_ACME = '\x00\x0b\x0aacme-tls/1';
const KEY_NAME = 16;
const [TLS12, TLS13] = [0x303, 0x304];

/** Null if more input is needed. */
export function readClientHello(input: Buffer): ClientHello | null {
  if (input[0] >= 0x80) return readSsl2Hello(input);
  const fragments: Buffer[] = [];
  let size = 0;
  let wanted = -1;
  for (let at = 0; fragments.length < MAX_RECORDS;) {
    if (at < input.length && input[at] !== HANDSHAKE) break;
    if (at + RECORD_HEAD > input.length) return null;
    const end = at + RECORD_HEAD + input.readUInt16BE(at + 3);
    if (end > MAX_HELLO) break;
    if (end > input.length) return null;
    fragments.push(input.subarray(at + RECORD_HEAD, end));
    size += end - at - RECORD_HEAD;
    at = end;
    if (size < 4 || size < wanted) continue;
    const message = fragments.length === 1 ? fragments[0] : Buffer.concat(fragments);
    if (message[0] !== CLIENT_HELLO) break;
    wanted = 4 + message.readUIntBE(1, 3);
    if (size >= wanted) return readHelloMessage(message, wanted);
  }
  return UNREADABLE;
}

/** Old clients offer TLS in the format of SSL 2, which has a version but no extensions: RFC 5246 appendix E.2. */
function readSsl2Hello(input: Buffer): ClientHello | null {
  if (input.length > 2 && input[2] !== CLIENT_HELLO) return UNREADABLE;
  return input.length < 5 ? null : { ...blankHello(), offersTls12: input.readUInt16BE(3) >= TLS12 };
}

/** `message` is the handshake message alone, with no record around it, and `end` is its length. */
export function readHelloMessage(message: Buffer, end: number): ClientHello {
  const hello = blankHello();
  // The type, length, version and random come first.
  const sessionEnd = vectorEnd(message, 38, 1, end);
  const extensionsAt = vectorEnd(message, vectorEnd(message, sessionEnd, 2, end), 1, end);
  if (extensionsAt > end) return UNREADABLE;
  hello.offersTls12 = message.readUInt16BE(4) >= TLS12;
  for (let at = extensionsAt + 2; at < end;) {
    const next = vectorEnd(message, at + 2, 2, end);
    if (next > end) return UNREADABLE;
    readExtension(hello, (message[at] << 8) | message[at + 1], message, at + 4, next);
    at = next;
  }
  if (sessionEnd === 39 + 32 && hello.pskKeyName === '') hello.sessionId = message.toString('hex', 39, sessionEnd);
  return hello;
}

function readExtension(hello: ClientHello, type: number, message: Buffer, start: number, end: number): void {
  switch (type) {
    case SERVER_NAME:
      if (vectorEnd(message, start + 3, 2, end) === end)
        hello.serverName = message.toString('latin1', start + 5, end).toLowerCase();
      break;
    case SIGNATURE_ALGORITHMS:
      for (let at = start + 2; at + 2 <= end; at += 2)
        hello.signatureSchemes.push((message[at] << 8) | message[at + 1]);
      break;
    case ALPN:
      hello.isAcmeChallenge = end - start === ONLY_ACME.length && message.toString('latin1', start, end) === ONLY_ACME;
      break;
    case SESSION_TICKET:
      if (start + KEY_NAME <= end) hello.ticketKeyName = message.toString('hex', start, start + KEY_NAME);
      break;
    case PRE_SHARED_KEY:
      if (start + 4 + KEY_NAME <= end) hello.pskKeyName = message.toString('hex', start + 4, start + 4 + KEY_NAME);
      break;
    case SUPPORTED_VERSIONS:
      // This list replaces the version at the start of the hello: RFC 8446 section 4.2.1.
      hello.offersTls12 = false;
      for (let at = start + 1; at + 2 <= end; at += 2) {
        const version = (message[at] << 8) | message[at + 1];
        hello.offersTls12 ||= version === TLS12;
        hello.offersTls13 ||= version === TLS13;
      }
  }
}

/** Where the vector at `at` ends; past `end` if it does not fit. */
function vectorEnd(message: Buffer, at: number, lengthSize: 1 | 2, end: number): number {
  if (at + lengthSize > end) return end + 1;
  return at + lengthSize + (lengthSize === 1 ? message[at] : (message[at] << 8) | message[at + 1]);
}

function blankHello(): ClientHello {
  return {
    serverName: '',
    offersTls12: true,
    offersTls13: false,
    sessionId: '',
    ticketKeyName: '',
    pskKeyName: '',
    signatureSchemes: [],
    isAcmeChallenge: false,
  };
}
