// Tells a client that came over TCP where the same site speaks HTTP/3 (RFC 7838).
import type { Filter } from '../../http/route.js';

export default function advertise(_options: null): Filter {
  return ({ connection: { altSvc }, response: { headers } }, body) => {
    if (altSvc !== undefined && !headers.has('alt-svc')) headers.addChecked('alt-svc', altSvc);
    return body;
  };
}
