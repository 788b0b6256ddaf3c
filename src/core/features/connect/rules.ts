// The access rules of `proxy.connect`. The first that matches an address and a port decides, and with none it is refused.
import { type Block, formatAddress, parseAddress, parseBlock } from '../../net/cidr.js';

export interface Rule {
  allows: boolean;
  /** As `parseBlock` reads it, or null for every address. */
  block: string | null;
  ports: [first: number, last: number];
}

/** H2O takes the length of a block before the port or after it. */
const RULE = /^([+-])(\*|\[[^\]]+\]|[\d.]+)(?:\/(\d+))?(?::(?:\*|(\d+)(?:-(\d+))?))?(?:\/(\d+))?$/;
/** A connection to one of these reaches this machine, whatever the rules say of its other addresses. */
const UNSPECIFIED = ['0.0.0.0/8', '::'].map((text) => parseBlock(text) as Block);

export function parseRule(text: string): Rule | undefined {
  const [, sign, address, before, first, last = first, after] = RULE.exec(text) ?? [];
  if (sign === undefined || (before !== undefined && after !== undefined)) return undefined;
  const length = before ?? after;
  const block = address === '*' ? null : address.replace(/^\[|\]$/g, '') + (length === undefined ? '' : `/${length}`);
  const ports: Rule['ports'] = first === undefined ? [0, 65535] : [Number(first), Number(last)];
  const isValid = (block === null ? length === undefined : parseBlock(block) !== null) && ports[0] <= ports[1];
  return isValid && ports[1] <= 65535 ? { allows: sign === '+', block, ports } : undefined;
}

/** The filter gives the addresses that may be reached, each spelt as it was judged. */
export function createFilter(rules: Rule[]): (addresses: string[], port: number) => string[] {
  const parsed = rules.map((rule) => ({ ...rule, block: rule.block === null ? null : parseBlock(rule.block) }));
  return (addresses, port) =>
    addresses.flatMap((text) => {
      const address = parseAddress(text);
      if (address === null) return [];
      const holds = ({ first, last }: Block): boolean =>
        typeof first === typeof address && first <= address && address <= last;
      const rule = parsed.find(
        ({ block, ports }) => (block === null || holds(block)) && ports[0] <= port && port <= ports[1],
      );
      return rule?.allows && !UNSPECIFIED.some(holds) ? [formatAddress(address)] : [];
    });
}
