// Keeps snapshots of a started VM between runs. A snapshot is as good as code, so one is used only if it is this user's
// own file, in a directory that no other user can write to or replace. It is made before any handler has been evaluated.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { codeOf } from '../../../system/errors.js';
import { createRoot } from '../../cache/store/directory.js';
import type { Image } from './image.js';
import { readSnapshot } from './snapshot-file.js';

/** Several installs or releases may share a directory. */
const MAX_KEPT = 4;
/** In milliseconds. A draft that is older was left by a process that was killed. */
const DRAFT_LIFETIME = 600_000;
const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = fs.constants;

/**
 * Opens the snapshot that has this key, after making it with `write` if need be. Null if there is no safe place for one,
 * or it cannot be written there.
 */
export async function findSnapshot(key: string, write: (fd: number) => Promise<void>): Promise<Image | null> {
  if (process.env.H2O_RUBY_SNAPSHOT === '0' || process.geteuid === undefined) return null;
  for (const directory of listDirectories()) {
    const path = join(directory, `${key.slice(0, 32)}.snapshot`);
    try {
      createRoot(directory, null);
      return open(path, key) ?? (await create(directory, path, write), open(path, key));
    } catch (error) {
      // The directory is unsafe, read-only or full. Ruby starts without a snapshot too, only more slowly.
      if (codeOf(error) === 'ABORT_ERR') return null;
    }
  }
  return null;
}

/** Best first. The first follows the XDG Base Directory Specification. */
function listDirectories(): string[] {
  const { XDG_CACHE_HOME = '' } = process.env;
  const directories = [join(tmpdir(), `h2o-ruby-${process.geteuid?.()}`)];
  try {
    directories.unshift(join(isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : join(homedir(), '.cache'), 'h2o-ruby'));
  } catch {
    // A container's user often has no home.
  }
  return directories.filter(isAbsolute);
}

function open(path: string, key: string): Image | null {
  let fd = -1;
  let image: Image | null = null;
  try {
    fd = fs.openSync(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    const stats = fs.fstatSync(fd);
    if (stats.isFile() && stats.uid === process.geteuid?.() && (stats.mode & 0o077) === 0)
      image = readSnapshot(fd, key);
    // The time says which snapshots are still in use.
    if (image !== null) fs.futimesSync(fd, new Date(), new Date());
  } catch {
    // A file that cannot be read is made again, and one on a read-only disk is used as it is.
  }
  if (image === null && fd !== -1) fs.closeSync(fd);
  return image;
}

/** Workers that start together may each write one. Each is whole and as good as the others, and the last one stays. */
async function create(directory: string, path: string, write: (fd: number) => Promise<void>): Promise<void> {
  const draft = `${path}.${randomBytes(4).toString('hex')}.draft`;
  const fd = fs.openSync(draft, 'wx', 0o600);
  try {
    await write(fd);
    fs.renameSync(draft, path);
  } finally {
    fs.closeSync(fd);
    fs.rmSync(draft, { force: true });
  }
  removeOld(directory);
}

function removeOld(directory: string): void {
  const list = (ending: string): { path: string; time: number }[] =>
    fs
      .readdirSync(directory)
      .filter((name) => name.endsWith(ending))
      .map((name) => join(directory, name))
      .map((path) => ({ path, time: fs.lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0 }))
      .sort((a, b) => b.time - a.time);
  const drafts = list('.draft').filter(({ time }) => time < Date.now() - DRAFT_LIFETIME);
  for (const { path } of [...list('.snapshot').slice(MAX_KEPT), ...drafts]) fs.rmSync(path, { force: true });
}
