// H2O's proxy directives for what is not here. One that would change an answer is an error; one that only tunes gets a
// warning.
import { type Directive, EVERY_LEVEL, GLOBAL } from '../../config/directive.js';
import { choice, flag, integer } from '../../config/shapes.js';
import { ignored, refused } from '../../config/unsupported.js';

const NO_HTTP3 = 'backends are spoken to in HTTP/1.1 or HTTP/2';
const NO_SPLICE = 'responses are always copied through memory';

export const absentDirectives: readonly Directive[] = [
  refused('proxy.http3.ratio', EVERY_LEVEL, integer(0, 100), NO_HTTP3, 0),
  ignored('proxy.http3.ecn', EVERY_LEVEL, flag, NO_HTTP3),
  ignored('proxy.zerocopy', GLOBAL, choice(['OFF', 'ON', 'disabled', 'enabled', 'always']), NO_SPLICE, 'OFF'),
  ignored('proxy.max-spare-pipes', GLOBAL, integer(0), NO_SPLICE, 0),
  ignored('proxy.emit-missing-date-header', GLOBAL, flag, 'RFC 9110 has a proxy add a missing Date', true),
];
