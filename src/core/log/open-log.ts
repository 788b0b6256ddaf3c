// Whoever names the same target shares its sink: directives, the error log, and generations that overlap in a deploy.
// With one writer, lines of any length stay whole, and a command runs once.
import { messageOf } from '../errors.js';
import { CommandOutlet } from './command-outlet.js';
import { openPath, standardDescriptor } from './outlet.js';
import { Sink } from './sink.js';

export interface OpenLog {
  readonly sink: Sink;
  /** Closes the sink, unless someone else still holds it. */
  release(): Promise<void>;
}

interface Holder {
  report(problem: string): void;
}

const shared = new Map<string, { sink: Sink; holders: Holder[] }>();

/** `target` is a path, or `|` and a command. `what` names the log in messages, which go to `log`. */
export function openLog(target: string, what: string, log: (line: string) => void): OpenLog {
  const holder: Holder = { report: (problem) => log(`${what} ${target}: ${problem}`) };
  try {
    return hold(target, holder);
  } catch (error) {
    throw new Error(`cannot open the ${what}: ${messageOf(error)}`, { cause: error });
  }
}

function hold(target: string, holder: Holder): OpenLog {
  const isCommand = target.startsWith('|');
  const key = isCommand ? target : String(standardDescriptor(target) ?? target);
  const earlier = shared.get(key);
  const holders = earlier?.holders ?? [];
  const report = (problem: string): void => holders.at(-1)?.report(problem);
  const sink = earlier?.sink ?? new Sink(isCommand ? new CommandOutlet(target.slice(1), report) : openPath(target), report);
  holders.push(holder);
  shared.set(key, { sink, holders });
  earlier?.sink.reopen();
  let released = false;
  return {
    sink,
    async release(): Promise<void> {
      if (released) return;
      released = true;
      if (holders.length > 1) return void holders.splice(holders.indexOf(holder), 1);
      shared.delete(key);
      await sink.close();
    },
  };
}
