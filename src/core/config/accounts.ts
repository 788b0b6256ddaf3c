// Users and groups by name. The C library also knows those of LDAP and the like; without it, the files in /etc are read.
import { readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { ffi } from '../net/ffi.js';
import type { Planner } from './feature.js';
import type { Account } from './plan.js';
import type { Located } from './shapes.js';

/** Null if the user is unknown, which is reported, or if users are not checked. */
export function planUser({ value: name, at }: Located<string>, planner: Planner): Account | null {
  if (!planner.checkFiles) return null;
  return findUser(name) ?? planner.error(at, 'unknown-user', `there is no user "${name}"`) ?? null;
}

export function planGroup({ value: name, at }: Located<string>, planner: Planner): number | null {
  if (!planner.checkFiles) return null;
  return lookUp('getgrnam', '/etc/group', name)?.[0] ?? planner.error(at, 'unknown-user', `there is no group "${name}"`) ?? null;
}

export function findUser(name: string): Account | undefined {
  const ids = lookUp('getpwnam', '/etc/passwd', name);
  if (ids !== undefined) return { name, uid: ids[0], gid: ids[1] };
  const self = process.platform === 'darwin' ? userInfo() : null;
  return self?.username === name ? { name, uid: self.uid, gid: self.gid } : undefined;
}

/** Makes this process that user, for good. */
export function become({ name, uid, gid }: Account): void {
  (process as unknown as { initgroups(user: string, group: number): void }).initgroups(name, gid);
  process.setgid?.(gid);
  process.setuid?.(uid);
}

/** In both structures and both files, the ids follow the name and the password. */
function lookUp(call: string, file: string, name: string): number[] | undefined {
  if (ffi !== null) {
    const entry = ffi.bind<(name: string) => number>(`ptr ${call}(const char *)`)(name);
    if (entry === 0) return undefined;
    const ids = new Uint32Array(2);
    ffi.bind<(to: Uint32Array, from: number, size: number) => void>('void memcpy(void *, ptr, size_t)')(ids, entry + 16, ids.byteLength);
    return [...ids];
  }
  try {
    return readFileSync(file, 'utf8').split('\n').map((line) => line.split(':')).find(([first]) => first === name)?.slice(2, 4).map(Number);
  } catch {
    return undefined;
  }
}
