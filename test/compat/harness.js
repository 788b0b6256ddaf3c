// Runs Debian's h2o and ours under one configuration, and compares what they answer.
//
//   compareWithH2o('redirect', { paths: { '/': { redirect: '/new/' } } }, [
//     '/a?b',
//     { path: '/a', method: 'POST', headers: { cookie: 'a=1' }, body: 'x', h2: true },
//     { path: '/a%0d', differs: { in: ['location', 'body'], because: 'text that stands in docs/compatibility.md' } },
//   ]);
//
// `differs.in` names exactly what differs: 'status', 'body', or headers in lower case. `differs` may be a list.
// For anything else, such as logs, use `testWithH2o` and `startPair`.
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { stringify } from 'yaml';
import { makeCertificate } from '../support/certificates.js';
import { freePort, request } from '../support/clients.js';
import { tempDir } from '../support/files.js';
import { startH2o, writeConfig } from '../support/h2o.js';
import { findProgram, testWith } from '../support/programs.js';
import { until } from '../support/wait.js';

const DOCUMENT = readFileSync(new URL('../../docs/compatibility.md', import.meta.url), 'utf8').replace(/\s+/g, ' ');
const SHORTEST_REASON = 15;
/** Each server names itself and reads its own clock, so only the presence of these is compared. */
const OWN_VALUES = ['date', 'server'];

let certificate;

export const testWithH2o = testWith('debian-h2o');

/**
 * Declares one test that sends each case to both servers. `config` is as for `startPair`; `defaults` are merged into
 * each case.
 */
export function compareWithH2o(title, config, cases, defaults = {}) {
  testWithH2o(`as H2O: ${title}`, async (t) => {
    const pair = await startPair(t, config);
    for (const each of cases)
      await pair.compare({ ...defaults, ...(typeof each === 'string' ? { path: each } : each) });
  });
}

/**
 * Starts both servers, each with one worker, a plain port and a TLS port, until the test `t` ends. `config` is YAML
 * text or an object, in which `paths` is short for one host with those paths. It may be a function, async or not, of `{
 * name, directory, port, tlsPort }`; `directory` is that server's own, and anyone may write there.
 */
export async function startPair(t, config) {
  const [theirs, ours] = await Promise.all([
    startSide(t, 'h2o', config, startTheirs),
    startSide(t, 'h2o-ts', config, startOurs),
  ]);
  return {
    theirs,
    ours,
    /**
     * Takes `path`, the options of `request`, `tls`, `differs`, and `mask`, which may edit each `{ status, headers,
     * body }` before they are compared. The body is a latin1 string. Gives both responses.
     */
    async compare({ path, differs, mask, ...options }) {
      const [expected, actual] = [await theirs.request(path, options), await ours.request(path, options)];
      const label = `${options.method ?? 'GET'} ${path} ${JSON.stringify({ ...options, method: undefined, body: undefined })}`;
      assertSame(t, label, partsOf(expected, theirs, mask), partsOf(actual, ours, mask), differs);
      return { theirs: expected, ours: actual };
    },
    /**
     * Waits for `lines` lines in the file `name` of each server's directory. `mask` edits each line; `differs.in`
     * counts lines from 1.
     */
    async compareFiles(name, { lines, mask = (line) => line, differs }) {
      const read = async (side) =>
        Object.fromEntries(
          (await side.readLines(name, lines)).map((line, index) => [index + 1, mask(side.anonymise(line))]),
        );
      assertSame(t, name, await read(theirs), await read(ours), differs);
    },
  };
}

/** Starts Debian's server alone, as `startPair` does. */
export function startDebian(t, config) {
  return startSide(t, 'h2o', config, startTheirs);
}

/** Two objects must be equal but for the keys that `differs` names, and each of those must differ. */
export function assertSame(t, label, theirs, ours, differs = []) {
  const allowances = [differs].flat();
  for (const { because } of allowances) {
    const documented = because.length >= SHORTEST_REASON && DOCUMENT.includes(because.replace(/\s+/g, ' '));
    t.true(
      documented,
      `${label}: "${because}" must stand in docs/compatibility.md, and have ${SHORTEST_REASON} characters or more`,
    );
  }
  const allowed = allowances.flatMap((allowance) => allowance.in).map(String);
  for (const key of allowed) t.notDeepEqual(ours[key], theirs[key], `${label}: ${key} no longer differs from H2O's`);
  const rest = (parts) => Object.fromEntries(Object.entries(parts).filter(([key]) => !allowed.includes(key)));
  t.deepEqual(rest(ours), rest(theirs), `${label}: ours (-) differs from H2O's (+)`);
}

function partsOf({ status, headers, body }, side, mask) {
  const response = { status, headers: { ...headers }, body: side.anonymise(body.toString('latin1')) };
  for (const [name, value] of Object.entries(headers))
    response.headers[name] = OWN_VALUES.includes(name) ? 'present' : side.anonymise([value].flat().join('\n'));
  mask?.(response);
  return { ...response.headers, status: response.status, body: response.body };
}

async function startSide(t, name, config, start) {
  const { ssl } = await (certificate ??= makeCertificate());
  const directory = tempDir();
  chmodSync(directory, 0o777);
  const [port, tlsPort] = [await freePort(), await freePort()];
  const given = typeof config === 'function' ? await config({ name, directory, port, tlsPort }) : config;
  const listeners = [
    { host: '127.0.0.1', port },
    { host: '127.0.0.1', port: tlsPort, ssl },
  ]
    .map((listen) => toYaml({ listen }))
    .join('');
  const server = await start(
    t,
    writeConfig(`${listeners}num-threads: 1\n${typeof given === 'string' ? given : toYaml(given)}`),
  );
  return {
    ...server,
    directory,
    port,
    tlsPort,
    request: (path, { tls, ...options } = {}) =>
      request((tls ?? options.h2) ? `https://127.0.0.1:${tlsPort}` : `http://127.0.0.1:${port}`, path, options),
    /** Hides what the two servers cannot share. */
    anonymise: (text) =>
      text
        .replaceAll(directory, 'DIRECTORY')
        .replaceAll(`127.0.0.1:${port}`, '127.0.0.1:PORT')
        .replaceAll(`127.0.0.1:${tlsPort}`, '127.0.0.1:TLS_PORT'),
    readLines: (file, count) =>
      until(() => {
        const lines = existsSync(join(directory, file))
          ? readFileSync(join(directory, file), 'latin1').split('\n').slice(0, -1)
          : [];
        return lines.length >= count && lines;
      }, `${count} lines in ${name}'s ${file}`),
  };
}

function toYaml({ paths, ...rest }) {
  const config = { ...rest, ...(paths && { hosts: { default: { paths } } }) };
  return stringify(config, (_, value) => (value === true ? 'ON' : value === false ? 'OFF' : value), {
    lineWidth: 0,
    aliasDuplicateObjects: false,
  });
}

async function startOurs(t, file) {
  const { pid, output } = await startH2o(t, ['-c', file]);
  return { pid, output };
}

async function startTheirs(t, file) {
  const child = execa(findProgram('debian-h2o'), ['-c', file], { reject: false, buffer: false });
  let output = '';
  let ended = false;
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  const exited = child.finally(() => (ended = true));
  t.teardown(() => (child.kill(), exited));
  await until(() => {
    if (ended) throw new Error(`Debian's h2o ended:\n${output}`);
    return output.includes('ready to serve requests');
  }, "Debian's h2o to start");
  return { pid: child.pid, output: () => output };
}
