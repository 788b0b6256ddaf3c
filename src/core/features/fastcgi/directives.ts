import { oneOrMany, record } from '../../config/collection-shapes.js';
import { EVERY_LEVEL, type Level, directive } from '../../config/directive.js';
import { milliseconds } from '../../config/quantities.js';
import type { Entry, Scope } from '../../config/scope.js';
import {
  type Located,
  type Shape,
  byKind,
  choice,
  convert,
  filePath,
  flag,
  integer,
  located,
  refine,
  scalar,
  text,
} from '../../config/shapes.js';
import { planUser } from '../../feature-api/accounts.js';
import { type Feature, type Planner, part, step } from '../../feature-api/feature.js';
import type { Step } from '../../feature-api/plan.js';
import type { SocketAddress } from '../../system/endpoint.js';
import type fastCgi from './handler.js';
import type { FastCgiOptions } from './handler.js';
import type spawnService from './spawn-service.js';

interface Command {
  command: string;
  user?: Located<string>;
}

const HANDLER_LEVELS: readonly Level[] = ['path', 'extension'];
const DEFAULT_HOST = '127.0.0.1';
/** The longest path of a Unix socket: the size of sun_path, less its NUL. */
const MAX_SOCKET_PATH = process.platform === 'linux' ? 107 : 103;

const socketPath = refine(
  filePath,
  `a socket's path of at most ${MAX_SOCKET_PATH} bytes, once made absolute`,
  (path) => (Buffer.byteLength(path) <= MAX_SOCKET_PATH ? path : undefined),
);
const hostName = refine(text, 'a host name or an IP address', (name) => /^\[?([\w.:%-]+)\]?$/.exec(name)?.[1]);
const addressAttributes = record({ port: text }, { host: hostName, type: choice(['tcp', 'unix']) });
const addressMapping: Shape<SocketAddress> = {
  ...addressAttributes,
  read(node, reader): SocketAddress | undefined {
    const given = addressAttributes.read(node, reader);
    const portNode =
      node.kind === 'mapping'
        ? node.entries.findLast(({ key }) => key.value.toLowerCase() === 'port')?.value
        : undefined;
    if (given === undefined || portNode === undefined) return undefined;
    if (given.type === 'unix') return convert(socketPath, (path) => ({ path })).read(portNode, reader);
    return addressWithPort(given.host ?? DEFAULT_HOST).read(portNode, reader);
  },
};
const commandLine = refine(text, 'a shell command', (line) =>
  line.trim() === '' || line.includes('\0') ? undefined : line,
);
/** `Proxy` would become HTTP_PROXY, which HTTP clients take for their proxy's address. */
const allowedHeader = refine(
  text,
  'a header name of letters, digits, hyphens and underscores, other than Proxy',
  (name) => (/^[\w-]+$/.test(name) && name.toLowerCase() !== 'proxy' ? name.toLowerCase() : undefined),
);

const connect = directive({
  name: 'fastcgi.connect',
  levels: HANDLER_LEVELS,
  shape: byKind({ scalar: addressWithPort(DEFAULT_HOST), mapping: addressMapping }),
  repeatable: true,
  help:
    'Sends requests to a FastCGI application that is running. It takes a port of 127.0.0.1, or a mapping of ' +
    '"port", "host" (127.0.0.1 unless set) and "type" (tcp or unix). With "type: unix", "port" is the path of the ' +
    'socket.',
});
const spawn = directive({
  name: 'fastcgi.spawn',
  levels: HANDLER_LEVELS,
  shape: byKind<Command>({
    scalar: convert(commandLine, (command) => ({ command })),
    mapping: record({ command: commandLine }, { user: located(text) }),
  }),
  repeatable: true,
  help:
    'Runs a FastCGI application with /bin/sh -c, its listening socket on descriptor 0, and sends requests to it. ' +
    'It takes the command, or a mapping of "command" and "user" (the server\'s user unless set). The application ' +
    'is restarted if it ends, and gets SIGTERM when the server stops or reloads.',
});
const documentRoot = directive({
  name: 'fastcgi.document_root',
  levels: EVERY_LEVEL,
  shape: refine(text, 'a path', (path) => (path.includes('\0') ? undefined : path)),
  help: 'Sets DOCUMENT_ROOT, as written, and PATH_TRANSLATED, which is that followed by PATH_INFO.',
});
const sendDelegatedUri = directive({
  name: 'fastcgi.send-delegated-uri',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  help: "After an internal redirect, sets HTTP_HOST and REQUEST_URI from the new URL in place of the client's.",
});
const resolveLinks = directive({
  name: 'fastcgi.resolve-links',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help:
    'Follows the symbolic links in DOCUMENT_ROOT and in the directory of SCRIPT_FILENAME for each request. PHP ' +
    'remembers where a link led, so without this it keeps running the old release after a link is swapped.',
});
const allowHeaders = directive({
  name: 'fastcgi.allow-headers',
  levels: EVERY_LEVEL,
  shape: oneOrMany(allowedHeader),
  origin: 'h2o-ts',
  help:
    'Request headers with an underscore in their name that are passed to the application. Others are left out, ' +
    "since X_User would pass for X-User. An inner level's list replaces an outer one's.",
});
const ioTimeout = directive({
  name: 'fastcgi.timeout.io',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  default: 30_000,
  help:
    'Milliseconds that an application may go without accepting, reading or writing. The request then gets 504, or ' +
    'is cut off if its response has begun.',
});
const keepAlive = directive({
  name: 'fastcgi.timeout.keepalive',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  default: 0,
  help:
    'Milliseconds that an idle connection to an application is kept for another request. With 0, each request has ' +
    'its own connection.',
});

export const fastcgi: Feature = {
  title: 'FastCGI',
  directives: [connect, spawn, documentRoot, resolveLinks, sendDelegatedUri, allowHeaders, ioTimeout, keepAlive],
  steps: (scope, planner) => [
    ...scope
      .own(connect)
      .map((entry) =>
        handlerStep(
          scope,
          entry,
          entry.value,
          `to ${'path' in entry.value ? entry.value.path : `${entry.value.host} port ${entry.value.port}`}`,
        ),
      ),
    ...scope
      .own(spawn)
      .map((entry) =>
        handlerStep(scope, entry, { service: planProgram(entry, planner) }, `to "${entry.value.command.trim()}"`),
      ),
  ],
};

function addressWithPort(host: string): Shape<SocketAddress> {
  const expects = 'a port from 1 to 65535 (for a Unix socket, write {type: unix, port: PATH})';
  return scalar(expects, integer(1, 65535).schema, (port) =>
    /^\d+$/.test(port) && +port >= 1 && +port <= 65535 ? { host, port: +port } : undefined,
  );
}

function handlerStep(scope: Scope, entry: Entry, application: FastCgiOptions['application'], note: string): Step {
  return step<typeof fastCgi>(
    'handler',
    entry,
    new URL('./handler.js', import.meta.url),
    {
      application,
      forScripts: scope.level === 'extension',
      documentRoot: scope.get(documentRoot) || null,
      resolvesLinks: scope.get(resolveLinks),
      sendDelegatedUri: scope.get(sendDelegatedUri),
      allowedHeaders: scope.get(allowHeaders) ?? [],
      ioTimeout: scope.get(ioTimeout),
      keepAlive: scope.get(keepAlive),
    },
    { note, answersAll: true },
  );
}

/** Plans the program that `fastcgi.spawn` names. It is started once, however many paths inherit the directive. */
function planProgram({ value: { command, user }, at }: Entry<Command>, planner: Planner): string {
  const id = `fastcgi.spawn ${JSON.stringify([at, command, user?.value])}`;
  const account = user === undefined ? null : planUser(user, planner);
  planner.addService(
    id,
    part<typeof spawnService>(new URL('./spawn-service.js', import.meta.url), { command, user: account }),
  );
  return id;
}
