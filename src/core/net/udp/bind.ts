// Binds UDP sockets without reading them, so that a master can hand them to its workers.
import { systemError } from '../../system/ffi.js';
import * as sys from '../../system/linux.js';
import { trySocketOption } from '../../system/refused-calls.js';
import { openUdp, udpSystem } from './calls.js';

/** Returns the descriptor. With `shared`, further sockets can have the same address, and together they form a group. */
export function bindUdp(host: string, port: number, shared: boolean): number {
  const system = udpSystem();
  const encoded = sys.encodeAddress(system, { host, port });
  const fd = openUdp(encoded[0]);
  const refusal =
    (encoded[0] === sys.AF_INET6
      ? trySocketOption(system, fd, 'IPV6_V6ONLY', sys.IPPROTO_IPV6, sys.IPV6_V6ONLY, 1)
      : null) ?? (shared ? trySocketOption(system, fd, 'SO_REUSEPORT', sys.SOL_SOCKET, sys.SO_REUSEPORT, 1) : null);
  if (refusal === null && system.bind(fd, encoded, encoded.length) === 0) return fd;
  const error = refusal === null ? systemError(system.errno(), 'bind') : new Error(refusal);
  system.close(fd);
  throw error;
}
