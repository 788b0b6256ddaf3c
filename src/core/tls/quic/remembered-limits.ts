/** The transport parameters that a client remembers and may rely on: RFC 9000 section 7.4.1. */
const REMEMBERED = new Set([0x04, 0x05, 0x06, 0x07, 0x08, 0x09, 0x0e]);

/** The limits among our own encoded transport parameters, as text. 0-RTT must be refused once they have changed. */
export function rememberedLimits(parameters: Buffer): string {
  let limits = '';
  let at = 0;
  const readVarint = (): number => {
    const end = at + (1 << (parameters[at] >> 6));
    let value = parameters[at++] & 0x3f;
    while (at < end) value = value * 256 + parameters[at++];
    return value;
  };
  while (at < parameters.length) {
    const [id, length] = [readVarint(), readVarint()];
    if (REMEMBERED.has(id)) limits += `${id}=${parameters.toString('hex', at, at + length)} `;
    at += length;
  }
  return limits;
}
