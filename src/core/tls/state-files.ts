// Private files that must never be seen half-written.
import { randomBytes } from 'node:crypto';
import { closeSync, fsyncSync, linkSync, mkdirSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { codeOf } from '../errors.js';

/** As the XDG Base Directory Specification has it. */
export function userStateDirectory(): string {
  const given = process.env.XDG_STATE_HOME ?? '';
  return join(isAbsolute(given) ? given : join(homedir(), '.local', 'state'), 'h2o');
}

export function makePrivateDirectory(path: string): void {
  mkdirSync(path, { recursive: true, mode: 0o700 });
}

/** Null if it does not exist. */
export function readIfPresent(path: string): string | null {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return null;
    throw error;
  }
}

export function replaceFile(path: string, content: string, mode: number = 0o600): void {
  withDraft(path, content, mode, (draft) => renameSync(draft, path));
}

/** Gives what the file holds: if two processes make it at once, both get the first one's. */
export function createOnce(path: string, content: string): string {
  try {
    withDraft(path, content, 0o600, (draft) => linkSync(draft, path));
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
  return readFileSync(path, 'utf8');
}

function withDraft(path: string, content: string, mode: number, place: (draft: string) => void): void {
  const draft = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  const fd = openSync(draft, 'wx', mode);
  try {
    writeFileSync(fd, content);
    fsyncSync(fd);
    place(draft);
  } finally {
    closeSync(fd);
    rmSync(draft, { force: true });
  }
}
