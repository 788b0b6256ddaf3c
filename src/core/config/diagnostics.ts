import { escapeControls } from '../http/escape.js';
import type { Location } from './tree.js';

export interface Diagnostic extends Location {
  severity: 'error' | 'warning';
  /** Stable, for programs. */
  code: string;
  message: string;
}

export interface Reporter {
  /** Returns undefined, so that a shape can return it as "no value". */
  error(at: Location, code: string, message: string): undefined;
  warn(at: Location, code: string, message: string): void;
}

/** Collects diagnostics, each once: an inherited or aliased directive is met many times. */
export class Diagnostics implements Reporter {
  private readonly found = new Map<string, Diagnostic>();
  /** The text of each file that was read, for code frames. */
  readonly sources = new Map<string, string>();
  /** What was left unchecked because it is not on this machine. */
  readonly skipped = new Set<string>();

  addSource(file: string, text: string): void {
    this.sources.set(file, text);
  }

  skip(what: string): undefined {
    this.skipped.add(what);
  }

  error(at: Location, code: string, message: string): undefined {
    this.add({ severity: 'error', code, message, ...at });
  }

  warn(at: Location, code: string, message: string): void {
    this.add({ severity: 'warning', code, message, ...at });
  }

  /** By file, in the order that they were read, and then by position. */
  list(): Diagnostic[] {
    const ranks = new Map([...this.sources.keys()].map((file, index) => [file, index]));
    const rank = ({ file }: Location): number => ranks.get(file) ?? ranks.size;
    return [...this.found.values()].sort((a, b) => rank(a) - rank(b) || a.line - b.line || a.column - b.column);
  }

  private add(diagnostic: Diagnostic): void {
    this.found.set(formatDiagnostic(diagnostic), diagnostic);
  }
}

export function formatDiagnostic({ file, line, column, severity, message }: Diagnostic): string {
  return escapeControls(`${line === 0 ? file : `${file}:${line}:${column}`}: ${severity}: ${message}`);
}

/** A configuration that cannot be served. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(readonly diagnostics: readonly Diagnostic[]) {
    super(diagnostics.map(formatDiagnostic).join('\n'));
  }
}
