import { setTimeout as sleep } from 'node:timers/promises';

/** Polls for a state that sends no event, and gives `check`'s first truthy result. */
export async function until(check, what = check.toString(), timeout = 30_000) {
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(20)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`timed out waiting for ${what}`);
}
