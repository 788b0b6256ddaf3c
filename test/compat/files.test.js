import { tempDir } from '../support/files.js';
import { compareWithH2o } from './harness.js';

const root = tempDir({ 'index.html': '<p>home', 'a.txt': 'abcdefghij', 'sub/index.txt': 'sub' });

compareWithH2o('static files', { paths: { '/': { 'file.dir': root } } }, [
  '/', '/a.txt', '/sub', '/sub/', '/missing', { path: '/a.txt', h2: true }, { path: '/a.txt', method: 'HEAD' },
]);
