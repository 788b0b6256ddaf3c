// H2O takes part only if --h2o names a build that has HTTP/3.
import { patternBytes, tempDir } from '../../test/support/files.js';
import { compare, printComparison } from '../rig/compare.js';
import { BROWSER_FLAGS, http3Load } from '../rig/load.js';

function files(title, path, flags) {
  return {
    title: `${title}, HTTP/3`,
    async run(options) {
      const root = tempDir({ 'small.html': 'x'.repeat(612), 'large.bin': patternBytes(10_000_000) });
      const servers = { h2o: { paths: { '/': { 'file.dir': root } } }, caddy: `root * ${root}\nfile_server` };
      printComparison(await compare({ servers, tls: true, http3: true, load: http3Load(path, flags) }, options));
    },
  };
}

export default {
  'http3': files('612 B file', '/small.html', ['-c32', '-m32']),
  'http3-browser': files("612 B file with a browser's headers", '/small.html', ['-c4', '-m10', ...BROWSER_FLAGS]),
  'http3-single': files('612 B file, one request at a time', '/small.html', ['-c1']),
  'large-http3': files('10 MB file', '/large.bin', ['-c4']),
};
