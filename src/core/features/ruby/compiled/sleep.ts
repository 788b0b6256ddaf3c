// `sleep`, which holds up its own request alone.
import { KERNEL } from '../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { send } from '../objects/send.js';
import { RFloat, type Value } from '../objects/values.js';
import { currentJob } from './job.js';

const MAX_SECONDS = 86_400;

export const sleepFunction = methodsOf<Value>(KERNEL, {
  sleep: method(
    1,
    (_self, [given]) => {
      const seconds = given instanceof RFloat ? given.value : given;
      if (!(typeof seconds === 'number' && seconds >= 0 && seconds <= MAX_SECONDS))
        raise(ARGUMENT_ERROR, `sleep takes from 0 to ${MAX_SECONDS} seconds`);
      const rounded = send(given, 'round', []) as Value;
      const job = currentJob();
      return job.wait((resume) => job.engine.after(Math.ceil(seconds * 1000), () => resume(rounded)));
    },
    { isPrivate: true, waits: true },
  ),
});
