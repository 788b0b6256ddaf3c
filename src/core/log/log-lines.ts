import type { Readable } from 'node:stream';

/** Logs each line that a process prints, but for blank ones. What a line has past `limit` characters is dropped. */
export function logLines(output: Readable, limit: number, log: (line: string) => void): void {
  let rest = '';
  const write = (line: string): void => void (line.trim() !== '' && log(line.trimEnd().slice(0, limit)));
  output.setEncoding('utf8').on('error', () => {}).on('close', () => write(rest)).on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = (lines.pop() as string).slice(0, limit);
    lines.forEach(write);
  });
}
