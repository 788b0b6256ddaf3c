import { COMBINED, COMMON, parseFormat } from '../format.js';
import { FormatParser } from './format-parser.js';
import { JsonParser } from './json-parser.js';
import type { LineParser, LogRecord } from './record.js';

/** The third is the default of nginx's own packages. */
const USUAL = [COMBINED, COMMON, `${COMBINED} "%{X-Forwarded-For}i"`];
/** Debian's Apache puts the virtual host first. Since a user's name may hold spaces, only the dash of %l tells those lines apart. */
const WELL_KNOWN = [...USUAL.map((format) => format.replace('%l', '-')), ...USUAL.map((format) => `%v:%p ${format.replace('%l', '-')}`), ...USUAL];

/** Recognises each line by itself. */
export function recogniser(wantsOthers: boolean): LineParser {
  return firstOf([new JsonParser(wantsOthers), ...WELL_KNOWN.map((format) => new FormatParser(parseFormat(format), 'apache', wantsOthers))]);
}

export function firstOf(parsers: LineParser[]): LineParser {
  return {
    parse(line): LogRecord | null {
      for (let i = 0; i < parsers.length; i++) {
        const record = parsers[i].parse(line);
        if (record !== null) return record;
      }
      return null;
    },
  };
}
