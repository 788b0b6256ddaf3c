// The traffic secrets of a TLS 1.3 handshake. OpenSSL's key log is its one public way to give them out.
// They never become strings, so that they can be wiped.
import type { OpenSsl } from '../openssl.js';

const line = Buffer.alloc(256);
const SPACE = 0x20;

export class TrafficSecrets {
  client: Buffer | null = null;
  server: Buffer | null = null;
  /** The secret that protects the server's part of the handshake. */
  serverHandshake: Buffer | null = null;

  note(ssl: OpenSsl, address: number): void {
    readKeyLogLine(ssl, address, (label, decode) => {
      if (label === 'CLIENT_TRAFFIC_SECRET_0') this.client = decode();
      else if (label === 'SERVER_TRAFFIC_SECRET_0') this.server = decode();
      else if (label === 'SERVER_HANDSHAKE_TRAFFIC_SECRET') this.serverHandshake = decode();
    });
  }

  wipe(): void {
    this.client?.fill(0);
    this.server?.fill(0);
    this.serverHandshake?.fill(0);
    this.client = this.server = this.serverHandshake = null;
  }
}

/** The line at `address` has a label, the client's random and a secret. `take` calls `decode` if it wants the secret. */
export function readKeyLogLine(
  ssl: OpenSsl,
  address: number,
  take: (label: string, decode: () => Buffer) => void,
): void {
  const length = Math.min(ssl.strlen(address), line.length);
  ssl.memcpy(line, address, length);
  take(line.toString('latin1', 0, line.indexOf(SPACE)), () => lastWord(length));
  line.fill(0);
}

function lastWord(end: number): Buffer {
  const start = line.lastIndexOf(SPACE, end - 1) + 1;
  const bytes = Buffer.allocUnsafeSlow((end - start) / 2);
  for (let i = 0; i < bytes.length; i++) bytes[i] = (digit(line[start + 2 * i]) << 4) | digit(line[start + 2 * i + 1]);
  return bytes;
}

/** The value of a hexadecimal digit, with no branch on it. */
function digit(character: number): number {
  return (character & 0xf) + 9 * (character >> 6);
}
