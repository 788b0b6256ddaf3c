import { completionScript } from '../../dist/commands/completion.js';
import { createProgram } from '../../dist/commands/program.js';
import { commandPages } from './command-pages.js';
import { configurationPage } from './configuration-page.js';
import { directiveReference } from './directive-reference.js';
import { configurationSchema } from './schema.js';

/** Each file's text by its path. `read` gives the present text of one that is only partly generated. */
export function generatedFiles(read) {
  const program = createProgram();
  const pages = [...commandPages(program), ['h2o.conf.5', configurationPage()]].map(([name, text]) => [
    `man/${name}`,
    text,
  ]);
  const manifest = { ...JSON.parse(read('package.json')), man: pages.map(([path]) => path) };
  return new Map([
    ...pages,
    ['completions/h2o.bash', completionScript(program, 'bash')],
    ['completions/_h2o', completionScript(program, 'zsh')],
    ['completions/h2o.fish', completionScript(program, 'fish')],
    ['share/h2o.conf.schema.json', `${JSON.stringify(configurationSchema(), null, 2)}\n`],
    ['docs/directives.md', directiveReference()],
    ['package.json', `${JSON.stringify(manifest, null, 2)}\n`],
  ]);
}
