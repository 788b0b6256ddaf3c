// Real pipes for a script's output. Node's are sockets, which Linux cannot open by name: `echo > /dev/stderr` would fail.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, mkdtempSync, openSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Pipe {
  read: number;
  write: number;
}

const BATCH = 32;
const spare: Pipe[] = [];

/** Null where Node's own will do, or must. */
export function takePipe(): Pipe | null {
  if (process.platform === 'linux' && spare.length === 0) makePipes();
  return spare.pop() ?? null;
}

/** Node has no call for this, so one run of mkfifo makes many. Each loses its name once it is open. */
function makePipes(): void {
  let directory = '';
  let read = -1;
  try {
    directory = mkdtempSync(join(tmpdir(), 'h2o-cgi-'));
    const paths = Array.from({ length: BATCH }, (_, index) => join(directory, `${index}`));
    execFileSync('mkfifo', paths, { stdio: 'ignore', cwd: '/', env: { PATH: '/usr/bin:/bin' }, timeout: 5000 });
    for (const path of paths) {
      read = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
      spare.push({ read, write: openSync(path, constants.O_WRONLY) });
      read = -1;
    }
  } catch {
    if (read !== -1) closeSync(read);
  } finally {
    if (directory !== '') rmSync(directory, { recursive: true, force: true });
  }
}
