// `H2O::Channel`: a queue between requests and tasks. h2o/channel.rb has the same for the VM.
import { whenAbandoned } from '../host/abandonment.js';
import { RObject, newClass } from '../objects/classes.js';
import { RUNTIME_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { realClassOf } from '../objects/send.js';
import { RString, type Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { type Job, currentJob } from './job.js';
import { CANCELLED } from './streamed-reply.js';

const MAX_SIZE = 65_536;

export const CHANNEL = newClass('H2O::Channel');
CHANNEL.allocate = (rubyClass) => new Channel(rubyClass);

interface Watch {
  /** The job is a request whose client has long gone. */
  isAbandoned: boolean;
  /** Ends its present wait on a channel, if it has one. */
  interrupt(): void;
}

const watches = new WeakMap<Job, Watch>();

export class Channel extends RObject {
  readonly items: Value[] = [];
  private readonly waiting: ((value: Value) => void)[] = [];

  push(item: Value): this {
    if (this.items.length >= MAX_SIZE) raise(RUNTIME_ERROR, `a channel holds at most ${MAX_SIZE} items`);
    this.items.push(item);
    this.waiting.shift()?.(null);
    return this;
  }

  /** Nothing may ever be pushed, so a request stops waiting some time after its client has left. */
  *shift(): Steps {
    const job = currentJob();
    for (let wasWoken = false; this.items.length === 0; wasWoken = true) {
      const watch = watches.get(job) ?? beginWatch(job);
      if (watch.isAbandoned) raise(CANCELLED, 'the client has left');
      yield job.wait((resume) => {
        // Another job may have taken the item before this one ran. It then keeps its place.
        if (wasWoken) this.waiting.unshift(resume);
        else this.waiting.push(resume);
        watch.interrupt = (): void => {
          if (this.waiting.includes(resume)) this.waiting.splice(this.waiting.indexOf(resume), 1)[0](null);
        };
      });
    }
    return this.items.shift() as Value;
  }
}

export const channelMethods = methodsOf<Channel>(CHANNEL, {
  'push <<': method(1, (self, [item]) => self.push(item)),
  'shift': method(0, (self) => drive(self.shift()), { waits: true }),
  'size': method(0, (self) => self.items.length),
  'empty?': method(0, (self) => self.items.length === 0),
  'inspect': method(0, (self) => new RString(`#<${realClassOf(self).name}>`)),
});

function beginWatch(job: Job): Watch {
  const watch = { isAbandoned: false, interrupt(): void {} };
  watches.set(job, watch);
  if (job.exchange === null || job.request !== job) return watch;
  whenAbandoned(
    job.exchange,
    () => !job.isFinished,
    () => {
      watch.isAbandoned = true;
      watch.interrupt();
    },
  );
  return watch;
}
