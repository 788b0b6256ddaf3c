// Debian's gtlsclient (the package ngtcp2-client), which shares no code with us: ngtcp2, nghttp3 and GnuTLS.
import { spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { whyNoQuic } from '../../../dist/core/tls/openssl/quic/support.js';
import { tempDir } from '../../support/files.js';
import { testWith } from '../../support/programs.js';

export const testQuicWith = (...programs) => (whyNoQuic() === null ? testWith(...programs) : test.skip);

/** For a server that must wait for a client on a stalled machine, and not for one whose last packet was lost. */
export const TIMEOUTS = { 'handshake-timeout': 60, 'http3-idle-timeout': 60, 'http3-graceful-shutdown-timeout': 1 };

/**
 * Names for SNI. gtlsclient 0.12 ignores its `--sni`, and sends the name that it connects to, or localhost for an
 * address. It takes these for names, while the C library reads each as 127.0.0.1.
 */
export const NAMES = ['127.1', '127.0.1', '127.01'];

/** The ports of a started server's QUIC listeners. */
export async function quicPorts(server, count = 1) {
  await server.waitFor(new RegExp(`(listening on quic:[^]*?\\n){${count}}`));
  return [...server.output().matchAll(/listening on quic:\S+:(\d+)/g)].map(([, port]) => Number(port));
}

/** The flags with which one run saves a session, and the next resumes it. */
export function sessionFlags() {
  const directory = tempDir();
  return [`--session-file=${join(directory, 'session')}`, `--tp-file=${join(directory, 'parameters')}`];
}

/**
 * Asks for `path`, and gives what gtlsclient saved and logged. Its exit code is 0 even after a timeout, so it is not
 * used. With `--quiet` among the flags, only the body is known.
 */
export async function ask(port, path, flags = [], { name = 'localhost', host = name } = {}) {
  const directory = tempDir();
  const patient = ['--timeout=60s', '--handshake-timeout=60s', '--initial-rtt=30ms'];
  const usual = ['--exit-on-all-streams-close', '--no-http-dump', `--download=${directory}`];
  const target = [name === 'localhost' ? '127.0.0.1' : name, String(port), `https://${host}${path}`];
  // It writes its log a few bytes at a time, which costs less to a file than to a pipe.
  const logFile = join(directory, 'log');
  const output = openSync(logFile, 'w');
  const options = { stdio: ['ignore', output, output], timeout: 100_000 };
  await once(spawn('gtlsclient', [...patient, ...usual, ...flags, ...target], options), 'exit');
  closeSync(output);
  const log = readFileSync(logFile, 'latin1');
  const file = join(directory, path.split('?')[0].split('/').at(-1));
  const body = existsSync(file) ? readFileSync(file) : Buffer.alloc(0);
  const handshake = receivedHandshake(log);
  return {
    log,
    body,
    get text() {
      return body.toString();
    },
    status: Number(/\[:status: (\d+)\]/.exec(log)?.[1] ?? 0),
    cipher: /Negotiated cipher suite is (\S+)/.exec(log)?.[1],
    /** The code with which the server closed the connection, or null. */
    closedWith: Number(/frm rx .* CONNECTION_CLOSE\S* error_code=.*?\((0x\w+)\)/.exec(log)?.[1]) || null,
    /** The Certificate message, with any OCSP response. A session that resumes has none. */
    certificateMessage: handshake.get(11) ?? null,
    certificate: handshake.has(11) ? leafOf(handshake.get(11)) : null,
    resumed: handshake.has(20) && !handshake.has(11),
  };
}

/** The bodies of the server's encrypted handshake messages, by type, from the log's dumps. */
function receivedHandshake(log) {
  const dumps = [...log.matchAll(/in Handshake crypto level\n((?:(?:[\da-f]{8}.*|\*)\n)+)/g)];
  const stream = Buffer.concat(dumps.map(([, dump]) => undump(dump)));
  const messages = new Map();
  for (let at = 0; at + 4 <= stream.length;) {
    const end = at + 4 + stream.readUIntBE(at + 1, 3);
    messages.set(stream[at], stream.subarray(at + 4, end));
    at = end;
  }
  return messages;
}

/** The dump is like that of `hexdump -C`, in which a star stands for lines that repeat the last. */
function undump(dump) {
  let [hex, last] = ['', ''];
  for (const line of dump.split('\n').filter((each) => each.length >= 8)) {
    const offset = parseInt(line.slice(0, 8), 16);
    while (last !== '' && hex.length < 2 * offset) hex += last;
    hex += last = line.slice(8, 59).replaceAll(' ', '');
  }
  return Buffer.from(hex, 'hex');
}

/** An empty context and the length of the list come before the first certificate: RFC 8446 section 4.4.2. */
function leafOf(message) {
  return new X509Certificate(message.subarray(7, 7 + message.readUIntBE(4, 3)));
}
