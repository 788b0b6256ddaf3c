import { EVERY_LEVEL, directive } from '../../config/directive.js';
import { scalar } from '../../config/shapes.js';
import { type Feature, step } from '../../feature-api/feature.js';
import { parseDuration } from '../../system/units.js';
import type setMaxAge from './set-max-age.js';

const expires = directive({
  name: 'expires',
  levels: EVERY_LEVEL,
  shape: scalar('OFF, or a time with its unit, such as 12h or "1 day"', { type: ['string', 'boolean'] }, (value) => {
    if (/^(off|no|false)$/i.test(value)) return false;
    // A number from 1e21 up would be written with an exponent.
    const time = value === '0' ? null : parseDuration(value);
    return time === null || time >= 1e27 ? undefined : Math.round(time / 1e6);
  }),
  help:
    'Adds max-age to the Cache-Control of successful responses and redirects that have none. It takes a number and ' +
    'a unit, such as "1 day", or OFF.',
});

export const expiry: Feature = {
  title: 'Expiry',
  directives: [expires],
  steps(scope) {
    const entry = scope.find(expires);
    if (entry === undefined || entry.value === false) return [];
    return [
      step<typeof setMaxAge>('filter', entry, new URL('./set-max-age.js', import.meta.url), entry.value, {
        note: `max-age=${entry.value}`,
      }),
    ];
  },
};
