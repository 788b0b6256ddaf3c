import { EVERY_LEVEL, directive } from '../../config/directive.js';
import { type Feature, step } from '../../config/feature.js';
import { flag } from '../../config/shapes.js';
import { planForwarding } from '../../handlers/proxy/directives.js';
import type delegate from './delegate.js';

const reproxy = directive({
  name: 'reproxy',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  help: "Answers from the URL in a handler's X-Reproxy-URL header, in place of that response. It is asked for with GET, "
    + 'unless the status was 307 or 308. A URL that names none of the hosts is fetched.',
});

export const reproxying: Feature = {
  title: 'Reproxy',
  directives: [reproxy],
  steps(scope, planner) {
    const entry = scope.find(reproxy);
    return entry?.value ? [step<typeof delegate>('filter', entry, new URL('./delegate.js', import.meta.url), planForwarding(scope, planner))] : [];
  },
};
