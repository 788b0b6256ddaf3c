// What the configuration expects of the file system.
import { accessSync, constants, realpathSync, statSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import type { Reporter } from '../../config/diagnostics.js';
import type { Scope } from '../../config/scope.js';
import { type Location, describeLocation } from '../../config/tree.js';
import { type Plan, type Step, allListeners } from '../../feature-api/plan.js';
import { codeOf } from '../../system/errors.js';
import type { NamedFiles } from './review.js';

interface Secret {
  what: string;
  at: Location;
}

export function reviewRoots(plan: Plan, files: NamedFiles, reporter: Reporter): void {
  const served = new Map<string, Step[]>();
  const secrets = new Map<string, Secret>();
  for (const step of plan.steps) {
    const { serves, passwordFiles = [] } = step.marks ?? {};
    for (const file of passwordFiles) if (!secrets.has(file)) secrets.set(file, { what: 'password file', at: step.at });
    if (serves === undefined) continue;
    const kind = kindOf(serves);
    const wanted = step.name === 'file.file' ? 'file' : 'directory';
    if (kind === 'absent') reporter.warn(step.at, 'missing-root', `the ${wanted} ${serves} does not exist`);
    else if (kind !== wanted && kind !== 'unknown')
      reporter.warn(step.at, 'missing-root', `${serves} is not a ${wanted}`);
    for (const path of spellings(serves)) served.set(path, push(served.get(path), step));
  }
  for (const site of allListeners(plan).flatMap((listener) => listener.tls ?? [])) {
    for (const { keyFile } of site.options.identities)
      secrets.set(keyFile, { what: 'private key', at: files.get(keyFile) ?? site.at });
  }
  for (const [file, { what, at }] of secrets) {
    const step = spellings(file)
      .map((path) => findServing(path, served))
      .find((found) => found !== undefined);
    if (step === undefined) continue;
    reporter.warn(
      at,
      'exposed-secret',
      `the ${what} ${file} is inside what "${step.name}" at ${describeLocation(step.at, at)} serves; move it out`,
    );
  }
}

/** The master creates these files, but not their directories. */
export function reviewOutputs(plan: Plan, global: Scope, reporter: Reporter): void {
  const where = (name: string): Location =>
    global.entries.findLast((entry) => entry.directive.name === name)?.at ?? global.at;
  const check = (file: string | null | undefined, at: Location, mustWrite = true): void => {
    if (!file?.startsWith('/')) return;
    const parent = kindOf(dirname(file));
    if (parent === 'absent' || parent === 'file')
      reporter.error(at, 'missing-directory', `cannot create ${file}: there is no directory ${dirname(file)}`);
    else if (kindOf(file) === 'directory')
      reporter.error(at, 'invalid-value', `cannot write to ${file}: it is a directory`);
    // It is only a warning, since the server may be started by someone else. Standard output needs no permission.
    else if (
      mustWrite &&
      !/^\/(dev|proc)\//.test(file) &&
      !mayWrite(kindOf(file) === 'absent' ? dirname(file) : file)
    ) {
      reporter.warn(at, 'unwritable', `this user cannot write to ${file}, and so could not start the server`);
    }
  };
  check(plan.process.pidFile, where('pid-file'));
  check(plan.process.errorLog, where('error-log'));
  // A Unix socket's directory is checked too, but the server may be given that socket already open.
  for (const { address, at } of plan.listeners) if (address.type === 'unix') check(address.path, at, false);
  for (const { marks, at } of plan.steps) check(marks?.writes, at);
  const { directory } = plan.pipeline.spool;
  if (['absent', 'file'].includes(kindOf(directory))) {
    reporter.warn(
      where('temp-buffer-path'),
      'missing-directory',
      `there is no directory ${directory}, so large request bodies will fail`,
    );
  } else if (!mayWrite(directory)) {
    const advice = 'set temp-buffer-path to a directory that can be written';
    reporter.warn(
      where('temp-buffer-path'),
      'unwritable',
      `this user cannot write to ${directory}, so large request bodies will fail; ${advice}`,
    );
  }
}

function findServing(file: string, served: Map<string, Step[]>): Step | undefined {
  for (let path = file, last = ''; path !== last; [path, last] = [dirname(path), path]) {
    const dotted = /(^|\/)\.(?!well-known\/)/.test(relative(path, file));
    const step = served.get(path)?.find(({ marks }) => !(dotted && marks?.hidesDotfiles));
    if (step !== undefined) return step;
  }
  return undefined;
}

/** Says what is at a path. It is 'unknown' if this user has no permission to look. */
function kindOf(path: string): 'file' | 'directory' | 'absent' | 'unknown' {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats === undefined ? 'absent' : stats.isDirectory() ? 'directory' : 'file';
  } catch (error) {
    return codeOf(error) === 'EACCES' ? 'unknown' : 'absent';
  }
}

function mayWrite(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Gives the path as it was written, and also with its symbolic links followed. */
function spellings(path: string): string[] {
  try {
    return [...new Set([path, realpathSync.native(path)])];
  } catch {
    return [path];
  }
}

function push<T>(list: T[] = [], item: T): T[] {
  list.push(item);
  return list;
}
