import { COMBINED, COMMON, parseFormat } from '../format.js';
import { FormatParser } from './format-parser.js';
import { JsonParser } from './json-parser.js';
import type { LineParser, LogRecord } from './record.js';

/** After H2O's two come the defaults of nginx's own packages and of Debian's Apache for virtual hosts. */
const WELL_KNOWN = [COMBINED, COMMON, `${COMBINED} "%{X-Forwarded-For}i"`, `%v:%p ${COMBINED}`];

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
