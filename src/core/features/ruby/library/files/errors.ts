// The classes under Errno, with the words that the VM's C library has for each.
import { type RClass, newClass } from '../../objects/classes.js';
import { STANDARD_ERROR, raise } from '../../objects/exceptions.js';

const WORDS: Record<string, string> = {
  EACCES: 'Permission denied',
  EAGAIN: 'Resource temporarily unavailable',
  EDOM: 'Domain error',
  EIO: 'I/O error',
  EISDIR: 'Is a directory',
  ELOOP: 'Symbolic link loop',
  EMFILE: 'No file descriptors available',
  ENAMETOOLONG: 'Filename too long',
  ENOENT: 'No such file or directory',
  ENOSPC: 'No space left on device',
  EROFS: 'Read-only file system',
  ENOTDIR: 'Not a directory',
  ENXIO: 'No such device or address',
  EPERM: 'Operation not permitted',
};

export const SYSTEM_CALL_ERROR = newClass('SystemCallError', STANDARD_ERROR);
export const SYSTEM_ERRORS = new Map(
  Object.keys(WORDS).map((code) => [code, newClass(`Errno::${code}`, SYSTEM_CALL_ERROR)]),
);

export function systemError(code: string): RClass {
  return SYSTEM_ERRORS.get(code) as RClass;
}

/** Runs a call of Node's, and raises its failure as Ruby would. `place` is the C function that Ruby names. */
export function orRaise<T>(place: string, path: string, run: () => T): T {
  try {
    return run();
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === undefined) throw error;
    const known = code in WORDS ? code : 'EIO';
    raise(systemError(known), `${WORDS[known]} @ ${place} - ${path}`);
  }
}
