// Floats as the VM's JSON writes them. It finds their digits by Loitsch's Grisu2, which always gives digits that read
// back as the same Float, but not always the shortest or the nearest. So `Float#to_s` would not do.
import { bitLength, splitFloat } from '../numbers/exact.js';

export function jsonFloat(value: number): string {
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  if (value < 0) return `-${jsonFloat(-value)}`;
  const [digits, power] = grisu(value);
  const point = digits.length + power;
  if (power >= 0 && point <= 15) return `${digits.padEnd(point, '0')}.0`;
  if (power < 0 && (power > -7 || Math.abs(point - 1) < 10))
    return point > 0 ? `${digits.slice(0, point)}.${digits.slice(point)}` : `0.${digits.padStart(-power, '0')}`;
  return `${digits[0]}${digits.length > 1 ? '.' : ''}${digits.slice(1)}e${point > 0 ? '+' : ''}${point - 1}`;
}

/** Ten to a power, as 64 bits and a power of two. */
function tenTo(power: number): { whole: bigint; shift: number } {
  const size = 10n ** BigInt(Math.abs(power));
  const shift = power < 0 ? -bitLength(size) - 63 : bitLength(size) - 64;
  const twice = power < 0 ? (2n << BigInt(-shift)) / size : (size << 1n) >> BigInt(shift);
  return { whole: (twice + 1n) >> 1n, shift };
}

/** The value is near `digits * 10 ** power`. */
function grisu(value: number): [digits: string, power: number] {
  const { whole, power: binary } = splitFloat(value);
  // The Float and the two points half way to its neighbours, with 64 bits each.
  const spare = 64 - bitLength(4n * whole + 2n);
  const points = [4n * whole - (whole === 1n << 52n ? 1n : 2n), 4n * whole, 4n * whole + 2n];
  const shift = binary - 2 - spare;
  // Scale them by one of every eighth power of ten, so that 32 to 60 of those bits are a fraction.
  let decimal = -348 + 8 * Math.trunc((Math.trunc(-(shift + 87) * Math.log10(2)) + 348) / 8);
  const fractionBits = (): number => -(shift + tenTo(decimal).shift + 64);
  while (fractionBits() > 60) decimal += 8;
  while (fractionBits() < 32) decimal -= 8;
  const scale = tenTo(decimal).whole;
  const [low, exact, high] = points.map((point) => ((point << BigInt(spare)) * scale + (1n << 63n)) >> 64n);
  const one = 1n << BigInt(fractionBits());
  // Cut the upper point off after more and more digits, until what is cut leaves it above the lower point.
  for (let place = 9; ; place--) {
    const grown = 10n ** BigInt(Math.max(-place, 0));
    const unit = one * 10n ** BigInt(Math.max(place, 0));
    const [top, room, distance] = [high - 1n, high - low - 2n, high - 1n - exact].map((each) => each * grown);
    let [digits, rest] = [top / unit, top % unit];
    if (place < 0 ? rest >= room : rest > room) continue;
    const isNearer = (): boolean => rest + unit < distance || distance - rest > rest + unit - distance;
    while (rest < distance && room - rest >= unit && isNearer()) [digits, rest] = [digits - 1n, rest + unit];
    return [`${digits}`, place - decimal];
  }
}
