// The layers of the source, and the rules for importing between them. `npm run lint` checks them with
// dependency-cruiser. Imports of types and calls of `import()` count like any other. docs/architecture.md says what
// each layer is for.

/**
 * From the top down. A folder may import only from the lines below its own, so those on one line do not know each
 * other.
 */
const LAYERS = [
  ['cli.ts', 'commands'],
  ['core/index.ts', 'core/tools'],
  ['core/supervisor'],
  ['core/server'],
  ['core/plan'],
  ['core/features'],
  ['core/forwarding', 'core/files', 'core/stores'],
  ['core/feature-api'],
  ['core/pipeline'],
  ['core/client'],
  ['core/http1', 'core/http2', 'core/http3'],
  ['core/quic'],
  ['core/tls', 'core/multiplex'],
  ['core/net'],
  ['core/http', 'core/config', 'core/logging'],
  ['core/system'],
];

/**
 * The files of other features that a feature may use. It may not name a feature that is listed after it, so no two
 * features use each other.
 */
const FEATURE_USES = {
  'env': ['log/template'],
  'headers': ['log/template'],
  'proxy': ['log/template'],
  'redirect': ['log/format', 'log/template'],
  'respond': ['log/template'],
  'forward-auth': ['hosts/directives'],
  'file': [
    'address-rules/directives',
    'auth/directives',
    'forward-auth/directives',
    'hosts/directives',
    'respond/directives',
  ],
  'hints': ['headers/directives'],
  'rate-limit': ['hosts/directives'],
  'reproxy': ['hosts/directives'],
  'ruby': [
    'auth/authenticator',
    'auth/basic-auth',
    'auth/hash-kinds',
    'auth/hash-queue',
    'cache/store/directory',
    'trusted-proxies/directives',
    'trusted-proxies/trust-proxies',
  ],
  'server-timing': ['log/extensions', 'log/specifiers'],
  'status': [
    'cache/store/options',
    'hosts/directives',
    'log/extensions',
    'log/format',
    'log/line-writer',
    'log/log-service',
    'log/time-layout',
  ],
  'tls': ['acme/directives', 'acme/manager', 'acme/options'],
};

const within = (...paths) => `^src/(${paths.join('|')})($|[./])`;
const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

const layerRules = LAYERS.slice(1).flatMap((line, above) =>
  line.map((folder) => {
    const notBelow = [...LAYERS.slice(0, above + 1).flat(), ...line.filter((other) => other !== folder)];
    return forbid(
      'layers',
      `${folder} may import only from the layers below it.`,
      { path: within(folder) },
      { path: within(...notBelow) },
    );
  }),
);

const featureRules = Object.entries(FEATURE_USES).map(([name, files], index, all) => {
  const later = all.slice(index).find(([other]) => files.some((file) => file.startsWith(`${other}/`)));
  if (later !== undefined) throw new Error(`FEATURE_USES must list ${later[0]} before ${name}, which uses it`);
  const allowed = within(...[name, ...files].map((path) => `core/features/${path}`));
  return forbid(
    'features',
    `${name} may use only the files that FEATURE_USES names.`,
    { path: within(`core/features/${name}`) },
    { path: within('core/features'), pathNot: allowed },
  );
});

export default {
  forbidden: [
    ...layerRules,
    ...featureRules,
    forbid(
      'features',
      'A feature uses another only through the files that FEATURE_USES names.',
      {
        path: '^src/core/features/([^/]+)/',
        pathNot: within(...Object.keys(FEATURE_USES).map((name) => `core/features/${name}`)),
      },
      { path: within('core/features'), pathNot: '^src/core/features/$1/' },
    ),
    forbid(
      'unlisted',
      'Every folder of src/core needs a line in LAYERS.',
      {},
      { path: '^src/', pathNot: within(...LAYERS.flat()) },
    ),
    forbid(
      'command-line',
      'The core knows nothing of the command line.',
      { path: within('core') },
      { path: 'node_modules/(commander|chalk)/' },
    ),
    forbid(
      'engines',
      'An engine knows a Transport, and no socket, file or configuration.',
      { path: within('core/http1', 'core/http2', 'core/http3', 'core/multiplex') },
      {
        path: [
          '^(net|tls|fs)($|/)',
          within('core/config', 'core/tls', 'core/net/(epoll|node|bind|network)', 'core/system/(ffi|linux|poller)'),
        ],
      },
    ),
    forbid(
      'protocol-versions',
      'Features and the pipeline know no protocol version. CGI responses share the field syntax of head.ts.',
      { path: within('core/features', 'core/forwarding', 'core/pipeline') },
      { path: within('core/http1', 'core/http2', 'core/http3'), pathNot: within('core/http1/head') },
    ),
    forbid(
      'unresolved',
      'An import that cannot be found would escape these rules.',
      {},
      { couldNotResolve: true, path: '^\\.' },
    ),
  ],
  options: { tsPreCompilationDeps: true, doNotFollow: { path: 'node_modules' } },
};
