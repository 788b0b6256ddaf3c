/** The largest head or trailer section, in bytes; over HTTP/2, both encoded and decoded. */
export const MAX_HEAD_SIZE = 128 * 1024;

/** The most fields in one head or trailer section. HTTP/2's cookie crumbs count as one. */
export const MAX_FIELDS = 200;

/** A Content-Length as a number, or -1 if it is not one that we can count to. */
export function parseContentLength(value: string): number {
  if (value.length === 0 || value.length > 15) return -1;
  let length = 0;
  for (let i = 0; i < value.length; i++) {
    const digit = value.charCodeAt(i) - 0x30;
    if (digit < 0 || digit > 9) return -1;
    length = length * 10 + digit;
  }
  return length;
}
