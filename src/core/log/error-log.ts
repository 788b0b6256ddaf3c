import { openLog } from './open-log.js';

export interface ErrorLog {
  write(line: string): void;
  /** Opens the path again, after a rotation. It never throws: a failure is logged, and the old file stays in use. */
  reopen(): void;
  close(): Promise<void>;
}

/** `target` is a path, or `|` and a command. With null, or when a write fails, lines go to `fallback`. */
export async function openErrorLog(target: string | null, fallback: (line: string) => void): Promise<ErrorLog> {
  if (target === null) return { write: fallback, reopen(): void {}, close: () => Promise.resolve() };
  const { sink, reopen, release } = openLog(target, 'error log', fallback);
  let closed = false;
  return {
    write(line): void {
      if (closed || !sink.write(Buffer.from(`${line}\n`)) || sink.failure !== '') fallback(line);
    },
    reopen,
    close(): Promise<void> {
      closed = true;
      return release();
    },
  };
}
