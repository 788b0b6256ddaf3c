// The text of `check-config --explain`.
import type { Location } from '../core/config/tree.js';
import type { ListenerPlan, Plan } from '../core/feature-api/plan.js';
import { type Trace, traceUrl } from '../core/plan/trace.js';
import { escapeControls } from '../core/system/escape.js';
import { fromOctets } from '../core/system/octets.js';
import { EXIT_USAGE, Exit } from './exit.js';

type Row = [role: string, what: string, at: Location | null, note?: string];

export function parseExplainedUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : null;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new Exit(
    EXIT_USAGE,
    `--explain takes an http or https URL, such as https://example.com/a, but got ${JSON.stringify(text)}`,
  );
}

export function explain(plan: Plan, url: URL): string {
  const trace = traceUrl(plan, url);
  if (trace === undefined) return `${url.href}\n  no listener is known, since its address was not checked\n`;
  const rows = [...routeRows(trace, url), ...trace.conditions.map(conditionRow), ...stepRows(trace, plan)].map(
    ([role, what, at, note = '']) => [role, what, at === null ? '' : `${at.file}:${at.line}`, note].map(escapeControls),
  );
  const widths = [0, 1, 2].map((column) => rows.reduce((widest, row) => Math.max(widest, row[column].length), 0));
  return (
    `${url.href}\n` +
    `${rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`.trimEnd()).join('\n')}\n` +
    ''
  );
}

function routeRows({ listener, exactListener, host, namedHost, normalPath, path }: Trace, url: URL): Row[] {
  const standIn =
    `nothing listens for ${url.protocol.slice(0, -1)} on port ` +
    `${url.port || (url.protocol === 'https:' ? 443 : 80)}; this is the nearest`;
  const rows: Row[] = [['listener', describeListener(listener), listener.at, exactListener ? '' : standIn]];
  if (host === undefined) return [...rows, ['host', 'none', null, 'every host here has strict-match']];
  rows.push(['host', host.authority, host.at, namedHost ? '' : `the default, since no host matches ${url.host}`]);
  if (path === undefined)
    return [...rows, ['path', 'none', null, normalPath === null ? 'the path is invalid, so the answer is 400' : '']];
  return [...rows, ['path', Buffer.from(path.prefix, 'latin1').toString(), path.at]];
}

function conditionRow({ extensions, paths, methods, headers, at, applies, isMet }: Trace['conditions'][number]): Row {
  const tests = [
    extensions?.map((name) => `.${fromOctets(name)}`).join(' '),
    paths?.map(({ source }) => source).join(' '),
    methods?.join(' '),
    ...headers.map(([name, pattern]) => (pattern === null ? name : `${name}: ${pattern.source}`)),
  ];
  const asked = methods === null && headers.length === 0 ? '' : ' by a plain GET';
  const note = isMet
    ? `met${asked}, so ${applies.join(', ')} applies`
    : `not met${asked}; it has ${applies.join(', ')}`;
  return ['when', tests.filter((test) => test !== undefined).join(', '), at, note];
}

function stepRows({ steps, normalPath }: Trace, plan: Plan): Row[] {
  const rows: Row[] = [];
  let answered = normalPath === null;
  for (const { role, name, at, marks } of steps.filter((step) => step.role === 'gate' || step.role === 'handler')) {
    rows.push([role, name, at, answered ? 'never reached' : marks?.note]);
    for (const { files, steps: indexes } of answered ? [] : (marks?.scripts ?? [])) {
      const runner = indexes.map((index) => plan.steps[index]).find((step) => step.role === 'handler');
      if (runner !== undefined)
        rows.push(['script', runner.name, runner.at, `${files} go ${runner.marks?.note ?? 'here'}`]);
    }
    answered ||= marks?.answersAll === true;
  }
  if (!answered) rows.push(['otherwise', '404', null]);
  return [
    ...rows,
    ...steps
      .filter(({ role }) => role === 'filter' || role === 'logger')
      .map(({ role, name, at, marks }): Row => [role, name, at, marks?.note]),
  ];
}

function describeListener({ address, tls }: ListenerPlan): string {
  const location =
    address.type === 'unix'
      ? `unix:${address.path}`
      : `${address.host?.includes(':') ? `[${address.host}]` : (address.host ?? '*')}:${address.port}`;
  return tls === null ? location : `${location} with TLS`;
}
