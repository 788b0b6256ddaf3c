// What ACME keeps on disk. Generations of one server, and servers that share the directory, meet only here.
//
//   STORAGE/v1/CA/account.json             {version, key}
//   STORAGE/v1/CA/certificates/NAME.json   {version, certificate, key}: one file, so that the pair changes as one
//   STORAGE/v1/CA/challenges/TOKEN         the answer, while a challenge is open
//   STORAGE/v1/CA/locks/NAME               held while NAME is ordered
import { createHash, generateKeyPairSync } from 'node:crypto';
import { rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../errors.js';
import type { KeyPair } from '../protocol.js';
import { createOnce, makePrivateDirectory, readIfPresent, replaceFile } from '../state-files.js';

const VERSION = 1;
const TOKEN = /^[\w-]{1,200}$/;
/** Milliseconds. A lock that its holder has stopped touching is free. */
const [TOUCH_EVERY, STALE_AFTER] = [5000, 30_000];

export class AcmeStore {
  private readonly root: string;

  constructor(storage: string, directory: string) {
    const name = `${new URL(directory).hostname.replace(/[^\w.-]/g, '_')}-${createHash('sha256').update(directory).digest('hex').slice(0, 8)}`;
    this.root = join(storage, `v${VERSION}`, name);
    for (const folder of ['certificates', 'challenges', 'locks']) makePrivateDirectory(join(this.root, folder));
  }

  /** Makes one if there is none. */
  accountKey(): string {
    const path = join(this.root, 'account.json');
    const key = (): string => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' }) as string;
    return parse(readIfPresent(path) ?? createOnce(path, format({ key: key() })), path, ['key']).key;
  }

  pathOf(name: string): string {
    return join(this.root, 'certificates', `${name}.json`);
  }

  read(name: string): KeyPair | null {
    const text = readIfPresent(this.pathOf(name));
    return text === null ? null : parse(text, this.pathOf(name), ['certificate', 'key']);
  }

  write(name: string, pair: KeyPair): void {
    replaceFile(this.pathOf(name), format(pair));
  }

  /** Gives the function that withdraws it. */
  openChallenge(token: string, answer: string): () => void {
    if (!TOKEN.test(token)) throw new Error('the CA has sent a malformed token');
    const path = join(this.root, 'challenges', token);
    replaceFile(path, answer);
    return () => rmSync(path, { force: true });
  }

  challengeAnswer(token: unknown): string | null {
    return typeof token === 'string' && TOKEN.test(token) ? readIfPresent(join(this.root, 'challenges', token)) : null;
  }

  /** Gives the function that releases it, or null if it is held. At worst a race costs one more order. */
  lock(name: string): (() => void) | null {
    const path = join(this.root, 'locks', name);
    const held = statSync(path, { throwIfNoEntry: false });
    if (held !== undefined && Math.abs(Date.now() - held.mtimeMs) > STALE_AFTER) rmSync(path, { force: true });
    try {
      writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return null;
      throw error;
    }
    const timer = setInterval(() => touch(path), TOUCH_EVERY).unref();
    return () => {
      clearInterval(timer);
      rmSync(path, { force: true });
    };
  }
}

function touch(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // Another has taken it for stale.
  }
}

function format(fields: object): string {
  return `${JSON.stringify({ version: VERSION, ...fields }, null, 2)}\n`;
}

/** An error never quotes the text, which is secret. */
function parse<Field extends string>(text: string, path: string, fields: Field[]): Record<Field, string> {
  let stored: Record<string, unknown> | null = null;
  try {
    stored = JSON.parse(text) as Record<string, unknown> | null;
  } catch {
    // It is reported below.
  }
  if (stored?.version === VERSION && fields.every((field) => typeof stored[field] === 'string')) {
    return Object.fromEntries(fields.map((field) => [field, stored[field]])) as Record<Field, string>;
  }
  const later = typeof stored?.version === 'number' && stored.version > VERSION;
  throw new Error(`${path} ${later ? 'was written by a later release' : 'is damaged'}, and is left as it is; move it away to start anew`);
}
