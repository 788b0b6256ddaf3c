// docs/directives.md: every directive with its help, in the sections of h2o.conf(5).
import { FEATURES } from '../../dist/core/plan/features.js';
import { defaultOf, originOf } from './directives.js';

export function directiveReference() {
  const sections = FEATURES.map(({ title, directives }) => `## ${title}\n\n${directives.map(describe).join('\n')}`);
  const contents = FEATURES.map(
    ({ title }) =>
      `[${title}](#${title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-')})`,
  );
  return `# Directives

Every directive, as \`man h2o.conf\` also has them. The levels are global, host, path and extension, and [Configuration](configuration.md)
describes them. A word in braces is an attribute of the directive. \`npm run generate\` writes this page from the source.

${contents.join(' ·\n')}

${sections.join('\n')}`;
}

function describe(directive) {
  const { name, levels, shape, help } = directive;
  const byDefault = defaultOf(directive);
  const facts = [
    `Takes ${escape(shape.expects)}.`,
    `Levels: ${levels.length === 4 ? 'all' : levels.join(', ')}.`,
    ...(byDefault === undefined ? [] : [`Default: \`${byDefault}\`.`]),
    `From ${originOf(directive)}.`,
  ];
  return `### \`${name}\`\n\n${escape(help)}\n\n${facts.join(' ')}\n`;
}

function escape(text) {
  return text.replace(/[\\*_<[\]|`$]/g, '\\$&');
}
