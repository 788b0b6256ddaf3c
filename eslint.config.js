import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

// The direction of imports: see docs/architecture.md.
const COMMAND_LINE = { regex: '^(commander|chalk)$|[.]/(commands/|cli[.]js$)', message: 'core knows nothing of the command line.' };
const ABOVE_ENGINES = {
  regex: '[.]/(config|handlers|filters|hints|log|pipeline|server|supervisor|client)/',
  message: 'An engine knows no configuration, routing or feature.',
};
const SOCKETS = {
  regex: '^(node:)?(net|tls|fs)($|/)|[.]/tls/|[.]/net/(?!(transport|input-buffer|outbox|linger|stall|timer|turn)[.]js$)',
  message: 'An engine knows a Transport, and no socket or file.',
};
// A CGI response has HTTP/1's field syntax, so head.js is shared.
const ENGINES = { regex: '[.]/(http2/|http1/(?!head[.]js$))', message: 'A feature knows no protocol version.' };

/** Covers `import()` too, which no-restricted-imports does not. */
function forbid(...patterns) {
  const lazy = patterns.map(({ regex, message }) => ({ selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\x2f')}/]`, message }));
  return { 'no-restricted-imports': ['error', { patterns }], 'no-restricted-syntax': ['error', ...lazy] };
}

export default [
  { ignores: ['.build', 'dist'] },
  js.configs.recommended,
  ...typescript.configs.recommended.map((config) => ({ ...config, files: ['**/*.ts'] })),
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', 'prefer-const': 'error', 'no-control-regex': 'off' },
  },
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  { files: ['src/core/**/*.ts'], rules: { 'no-console': 'error', ...forbid(COMMAND_LINE) } },
  { files: ['src/core/{http1,http2}/**/*.ts'], ignores: ['**/directives.ts'], rules: forbid(COMMAND_LINE, ABOVE_ENGINES, SOCKETS) },
  { files: ['src/core/{handlers,filters,hints,log,pipeline}/**/*.ts'], rules: forbid(COMMAND_LINE, ENGINES) },
];
