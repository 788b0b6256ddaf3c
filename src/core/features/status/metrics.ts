// Prometheus's text format, version 0.0.4.
import type { Plan } from '../../feature-api/plan.js';
import { VERSION } from '../../system/version.js';
import { noCounts } from '../cache/store/options.js';
import { http2Closes, http2Errors, http3Errors, statusErrors } from './json.js';
import type { ServerSnapshot } from './snapshot.js';

type Labels = Record<string, string | number>;
type Sample = [labels: Labels, value: number, suffix?: string];

/** The fields of reports that only grow. */
const GROWING = ['requests', 'failures', 'dropped-lines', 'accepted', 'refused', ...Object.keys(noCounts())];

export function renderMetrics(snapshot: ServerSnapshot, plan: Plan): string {
  return [
    family('build_info', 'gauge', 'The version, as a label.', [[{ version: VERSION }, 1]]),
    family('start_time_seconds', 'gauge', 'When this generation started.', snapshot.startedAt / 1000),
    family('workers', 'gauge', 'Workers configured.', plan.process.workers),
    family('workers_reporting', 'gauge', 'Workers that answered this scrape.', snapshot.workers),
    family('workers_resident_memory_bytes', 'gauge', 'Resident memory, summed over the workers.', snapshot.memory),
    family('connections', 'gauge', 'Connections now open.', snapshot.connections),
    family(
      'connections_by_state',
      'gauge',
      'Connections now open, by what they are doing.',
      by('state', snapshot.activities),
    ),
    family('max_connections', 'gauge', 'The most connections served at once.', plan.process.maxConnections),
    family(
      'max_connections_reached_total',
      'counter',
      'Times that a worker stopped accepting at its share of max-connections.',
      snapshot.events['max-connections-reached'] ?? 0,
    ),
    family(
      'soft_limit_closes_total',
      'counter',
      'Idle connections that soft-connection-limit closed.',
      snapshot.events['soft-limit-closes'] ?? 0,
    ),
    family('accepted_connections_total', 'counter', 'Connections accepted.', snapshot.accepted),
    family('requests_in_flight', 'gauge', 'Requests being served.', snapshot.inFlight),
    family(
      'requests_total',
      'counter',
      'Requests finished, by status; 0 if the client left before there was one.',
      by('status', snapshot.responses),
    ),
    family('response_bytes_total', 'counter', 'Bytes of response bodies sent.', snapshot.bytes),
    family(
      'status_errors_total',
      'counter',
      'Error responses that the server made itself.',
      by('status', statusErrors(snapshot)),
    ),
    family('http2_errors_total', 'counter', 'HTTP/2 errors sent to clients.', by('error', http2Errors(snapshot))),
    family(
      'http2_closes_total',
      'counter',
      'HTTP/2 connections that the client closed, by how that was noticed.',
      by('event', http2Closes(snapshot)),
    ),
    family('http3_errors_total', 'counter', 'HTTP/3 errors sent to clients.', by('error', http3Errors(snapshot))),
    ...durationFamilies(snapshot),
    ...Object.entries(snapshot.reports).flatMap(([name, rows]) => reportFamilies(name, rows)),
  ].join('');
}

function durationFamilies({ durations }: ServerSnapshot): string[] {
  const samples = Object.entries(durations).flatMap(([phase, { count, sum, percentiles }]): Sample[] => [
    ...[50, 90, 99].map((percentile): Sample => [
      { phase, quantile: percentile / 100 },
      count === 0 ? NaN : percentiles[percentile] / 1e6,
    ]),
    [{ phase }, sum / 1e6, '_sum'],
    [{ phase }, count, '_count'],
  ]);
  return samples.length === 0
    ? []
    : [family('request_phase_seconds', 'summary', 'Time in each phase of a request, since the start.', samples)];
}

/** A row's text becomes labels, and each of its numbers a metric. */
function reportFamilies(name: string, rows: Labels[]): string[] {
  const labelsOf = (row: Labels): Labels =>
    Object.fromEntries(Object.entries(row).filter(([, value]) => typeof value === 'string'));
  const keys = new Set(rows.flatMap((row) => Object.keys(row).filter((key) => typeof row[key] === 'number')));
  return [...keys].map((key) => {
    const samples = rows.filter((row) => key in row).map((row): Sample => [labelsOf(row), row[key] as number]);
    const help = `"${key}" of "${name}" in the status JSON.`;
    return GROWING.includes(key)
      ? family(`${name}_${key}_total`, 'counter', help, samples)
      : family(`${name}_${key}`, 'gauge', help, samples);
  });
}

function by(label: string, counts: Record<string, number>): Sample[] {
  return Object.entries(counts).map(([value, count]) => [{ [label]: value }, count]);
}

function family(name: string, type: string, help: string, samples: number | Sample[]): string {
  const metric = `h2o_${identifier(name)}`;
  const lines = (typeof samples === 'number' ? [[{}, samples] as Sample] : samples).map(
    ([labels, value, suffix = '']) => {
      const pairs = Object.entries(labels).map(
        ([key, text]) => `${identifier(key)}="${String(text).replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`,
      );
      return `${metric}${suffix}${pairs.length === 0 ? '' : `{${pairs.join(',')}}`} ${value}\n`;
    },
  );
  return `# HELP ${metric} ${help}\n# TYPE ${metric} ${type}\n${lines.join('')}`;
}

function identifier(name: string): string {
  return name.replace(/\W/g, '_');
}
