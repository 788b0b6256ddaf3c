// Turns what Ruby writes to its standard streams into lines of the error log.
import { escapeControls } from '../../system/escape.js';
import { fromOctets } from '../../system/octets.js';

const MAX_LINE = 8192;

export class LineLog {
  private unfinished = '';

  constructor(private readonly log: (line: string) => void) {}

  /** `text` is octets. */
  write(text: string): void {
    const lines = (this.unfinished + text).split('\n');
    this.unfinished = (lines.at(-1) as string).length < MAX_LINE ? (lines.pop() as string) : '';
    for (const line of lines) this.log(escapeControls(fromOctets(line.slice(0, MAX_LINE))));
  }
}
