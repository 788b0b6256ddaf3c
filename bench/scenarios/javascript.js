import { join } from 'node:path';
import { tempDir } from '../../test/support/files.js';
import { compare, printComparison } from '../rig/compare.js';
import { wrk } from '../rig/load.js';

const JS = "export default () => ({ headers: { 'content-type': 'text/plain' }, body: 'Hello world\\n' });";
const RUBY = 'Proc.new { |env| [200, {"content-type" => "text/plain"}, ["Hello world\\n"]] }';

export default {
  'js-hello': {
    title: "Hello from a JavaScript handler, beside H2O's from Ruby",
    async run(options) {
      const servers = {
        'h2o-ts': { paths: { '/': { 'js.handler-file': join(tempDir({ 'hello.mjs': JS }), 'hello.mjs') } } },
        'h2o': { paths: { '/': { 'mruby.handler': RUBY } } },
      };
      printComparison(await compare({ servers, load: wrk('/') }, options));
    },
  },
};
