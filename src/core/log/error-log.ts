import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, writeSync } from 'node:fs';
import { messageOf } from '../errors.js';

export interface ErrorLog {
  write(line: string): void;
  close(): Promise<void>;
}

const MAX_QUEUED = 1024 * 1024;

/** `target` is a path, or `|` and a command. With null, or when a write fails, lines go to `fallback`. */
export async function openErrorLog(target: string | null, fallback: (line: string) => void): Promise<ErrorLog> {
  if (target === null) return { write: fallback, close: () => Promise.resolve() };
  if (target.startsWith('|')) {
    const child = spawn(target.slice(1), { shell: true, stdio: ['pipe', 'inherit', 'inherit'] });
    child.stdin.on('error', (error) => fallback(`cannot write to the error log: ${error.message}`));
    await once(child, 'spawn');
    return {
      write: (line) => (child.stdin.writable && child.stdin.writableLength < MAX_QUEUED ? void child.stdin.write(`${line}\n`) : fallback(line)),
      close: () => new Promise((resolve) => child.stdin.end(resolve)),
    };
  }
  let fd: number;
  try {
    fd = openSync(target, 'a', 0o644);
  } catch (error) {
    throw new Error(`cannot open the error log: ${messageOf(error)}`, { cause: error });
  }
  return {
    write(line): void {
      try {
        writeSync(fd, `${line}\n`);
      } catch {
        fallback(line);
      }
    },
    close(): Promise<void> {
      closeSync(fd);
      fd = -1;
      return Promise.resolve();
    },
  };
}
