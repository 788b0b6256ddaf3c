import { type Diagnostic, formatLocation } from '../core/config/diagnostics.js';
import { type Loaded, loadConfig } from '../core/plan/load.js';
import { codeOf } from '../core/system/errors.js';
import { escapeControls } from '../core/system/escape.js';
import { defaultConfig } from './default-config.js';
import { EXIT_BAD_CONFIG, EXIT_FAILURE, EXIT_USAGE, Exit } from './exit.js';
import { explain, parseExplainedUrl } from './explain.js';

export interface CheckFlags {
  conf?: string;
  files: boolean;
  strict?: boolean;
  format: 'text' | 'json' | 'github';
  explain?: string;
}

type Note = Omit<Diagnostic, 'severity'>;

export async function checkConfig(named: string[], flags: CheckFlags): Promise<void> {
  const files = [...new Set([...(flags.conf === undefined ? [] : [flags.conf]), ...named])];
  const url = flags.explain === undefined ? null : parseExplainedUrl(flags.explain);
  if (url !== null && flags.format !== 'text')
    throw new Exit(EXIT_USAGE, `--explain prints text, and cannot go with --format ${flags.format}`);
  // A reader such as head may leave early. The exit status still gives the verdict.
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error) => {
      if (codeOf(error) !== 'EPIPE') process.exitCode = EXIT_FAILURE;
    });
  }
  const all = new Map<string, Diagnostic>();
  const notes: Note[] = [];
  for (const file of files.length > 0 ? files : [defaultConfig()]) {
    const loaded = await loadConfig(file, { checkFiles: flags.files });
    if (flags.strict) for (const diagnostic of loaded.diagnostics) diagnostic.severity = 'error';
    for (const diagnostic of loaded.diagnostics) all.set(JSON.stringify(diagnostic), diagnostic);
    notes.push(...notesOf(loaded));
    if (flags.format === 'text') await printText(file, loaded);
    if (url !== null && loaded.plan !== null) process.stdout.write(`\n${explain(loaded.plan, url)}`);
  }
  const diagnostics = [...all.values()];
  const ok = diagnostics.every(({ severity }) => severity !== 'error');
  if (flags.format === 'json')
    process.stdout.write(`${JSON.stringify({ ok, diagnostics, ...(notes.length > 0 && { notes }) }, null, 2)}\n`);
  if (flags.format === 'github') process.stdout.write([...diagnostics, ...notes].map(workflowCommand).join(''));
  if (!ok) throw new Exit(EXIT_BAD_CONFIG);
}

/** A step that is repeated by an alias has its note once. */
function notesOf({ plan }: Loaded): Note[] {
  const notes = plan?.steps.flatMap(({ marks }) => marks?.remark ?? []) ?? [];
  return [...new Map(notes.map((note) => [JSON.stringify(note), note])).values()];
}

async function printText(file: string, loaded: Loaded): Promise<void> {
  if (loaded.diagnostics.length > 0) (await import('./code-frames.js')).printDiagnostics(loaded);
  for (const note of notesOf(loaded))
    process.stdout.write(`${escapeControls(`${formatLocation(note)}: note: ${note.message}`)}\n`);
  const errors = loaded.diagnostics.filter(({ severity }) => severity === 'error').length;
  const warnings = loaded.diagnostics.length - errors;
  const count = (number: number, noun: string): string[] =>
    number === 0 ? [] : [`${number} ${noun}${number === 1 ? '' : 's'}`];
  const verdict = [
    ...(errors === 0 ? ['configuration OK'] : count(errors, 'error')),
    ...count(warnings, 'warning'),
  ].join(', ');
  const lines = [...loaded.skipped.map((what) => `not checked: ${what}`), verdict];
  (errors === 0 ? process.stdout : process.stderr).write(
    lines.map((line) => `${escapeControls(`${file}: ${line}`)}\n`).join(''),
  );
}

/** An annotation in GitHub Actions. A message escapes % and line ends; a property also escapes : and , */
function workflowCommand(found: Note & Partial<Diagnostic>): string {
  const { severity = 'notice', code, message, file, line, column } = found;
  const data = (text: string): string => escapeControls(text.replace(/[%\r\n]/g, encodeURIComponent));
  return (
    `::${severity} ` +
    `file=${data(file).replace(/[:,]/g, encodeURIComponent)},line=${line},col=${column},title=${code}::${data(message)}\n` +
    ''
  );
}
