/* global document, location */
// The status page. Whatever comes from the server is set as text, never as markup.
const INTERVAL = 1000;
const TIMEOUT = 15_000;
const HISTORY = 121;
const MAX_ROWS = 100;
const PHASES = ['connect-time', 'header-time', 'body-time', 'process-time', 'response-time', 'duration'];

// The origin is named, since a path that begins with two slashes would name a host.
const base = location.origin + location.pathname.replace(/\/?$/, '/');
const byId = (id) => document.getElementById(id);
const count = (value) => value.toLocaleString('en-US', { maximumFractionDigits: value < 1 ? 3 : value < 100 ? 1 : 0 });
let rates = [];
let previous = null;
let paused = false;

byId('json').href = `${base}json`;
byId('metrics').href = `${base}metrics`;
byId('pause').addEventListener('click', ({ target }) => {
  paused = !paused;
  target.textContent = paused ? 'Resume' : 'Pause';
});
poll();

async function poll() {
  try {
    if (!paused && !document.hidden) {
      const response = await fetch(`${base}json`, { signal: AbortSignal.timeout(TIMEOUT) });
      if (!response.ok) throw new Error(`it answered ${response.status}`);
      const status = await response.json();
      if (!paused) show(status);
    }
  } catch (error) {
    warn(`The server cannot be reached (${error.message}). These figures are old.`);
  }
  setTimeout(poll, INTERVAL);
}

function show(status) {
  const total = Object.values(status.responses).reduce((sum, value) => sum + value, 0);
  const now = { total, at: performance.now(), generation: status['restart-time'] };
  if (previous?.generation === now.generation)
    rates = [...rates, (Math.max(0, total - previous.total) * 1000) / (now.at - previous.at)].slice(-HISTORY);
  previous = now;
  const silent = status['worker-threads'] - status['workers-reporting'];
  warn(silent > 0 ? `${silent} of ${status['worker-threads']} workers did not answer.` : '');
  byId('about').textContent =
    `${status['server-version']} · ${status['worker-threads']} worker(s) · up ${span(status.uptime)}`;
  byId('figures').replaceChildren(
    ...Object.entries({
      'Requests a second': rates.length === 0 ? '-' : count(rates.at(-1)),
      'Requests': count(total),
      'In flight': count(status['requests-in-flight']),
      'Connections': `${count(status.connections)} / ${count(status['max-connections'])}`,
      'Sent': size(status['bytes-sent']),
      "Workers' memory": size(status['workers-memory']),
    }).map(([name, value]) => element('div', element('dt', name), element('dd', value))),
  );
  drawRates();
  showTables(status);
}

function showTables(status) {
  const errors = Object.entries(status).filter(([name, value]) => /^(status|http2)-errors\./.test(name) && value > 0);
  const durations =
    status['requests-timed'] === null
      ? []
      : PHASES.map((phase) => [phase, ...[50, 75, 99].map((at) => status[`${phase}-${at}`] / 1000)]);
  const reports = Object.entries(status).filter(
    ([name, rows]) => name !== 'requests' && Array.isArray(rows) && rows.length > 0,
  );
  const requests = status.requests
    .toSorted((a, b) => a.at.localeCompare(b.at))
    .slice(0, MAX_ROWS)
    .map((request) => [
      request.at.replace(/^.*T(\d\d)(\d\d)(\d\d).*$/, '$1:$2:$3'),
      request.host,
      request.protocol,
      request.method,
      request.authority,
      request.path + request.query,
      request['user-agent'] ?? '',
    ]);
  const scrolls = [...byId('tables').children].map((section) => section.scrollLeft);
  byId('tables').replaceChildren(
    table('Responses', ['Status', 'Count'], Object.entries(status.responses), 'None yet.'),
    table('Errors made here', ['Kind', 'Count'], errors, 'None.'),
    table('Durations, in ms', ['Phase', 'p50', 'p75', 'p99'], durations, 'Set duration-stats: ON to time requests.'),
    ...reports.map(([name, rows]) =>
      table(heading(name), Object.keys(rows[0]).map(heading), rows.map(Object.values), '', 'wide'),
    ),
    table(
      'Requests in flight, oldest first',
      ['Began', 'Client', 'Protocol', 'Method', 'Host', 'Path', 'User agent'],
      requests,
      'None.',
      'wide requests',
    ),
  );
  [...byId('tables').children].forEach((section, index) => (section.scrollLeft = scrolls[index] ?? 0));
}

function drawRates() {
  const peak = Math.max(1, ...rates);
  const points = rates.map((rate, index) => `${HISTORY - rates.length + index},${39.5 - (38 * rate) / peak}`).join(' ');
  byId('peak').textContent = rates.length === 0 ? '' : `peak ${count(Math.max(...rates))}`;
  byId('line').setAttribute('d', points && `M${points}`);
  byId('area').setAttribute('d', points && `M${HISTORY - rates.length},40 ${points} ${HISTORY - 1},40Z`);
}

function table(title, columns, rows, whenEmpty, className = '') {
  const cell = (tag) => (value, index) =>
    Object.assign(element(tag, typeof value === 'number' ? count(value) : value), {
      className: typeof rows[0][index] === 'number' ? 'number' : '',
    });
  const body =
    rows.length === 0
      ? element('p', whenEmpty)
      : element(
          'table',
          element('tr', ...columns.map(cell('th'))),
          ...rows.map((row) => element('tr', ...row.map(cell('td')))),
        );
  return Object.assign(element('section', element('h2', title), body), { className });
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function warn(message) {
  byId('problem').textContent = message;
  byId('problem').hidden = message === '';
}

function heading(name) {
  return name === 'url' ? 'URL' : name[0].toUpperCase() + name.slice(1).replaceAll('-', ' ');
}

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${count(bytes / 1000 ** power)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

function span(seconds) {
  const [length, unit] = [
    [86_400, 'd'],
    [3600, 'h'],
    [60, 'min'],
  ].find(([each]) => seconds >= 2 * each) ?? [1, 's'];
  return `${Math.floor(seconds / length)} ${unit}`;
}
