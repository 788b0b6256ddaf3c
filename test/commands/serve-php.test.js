import { realpathSync } from 'node:fs';
import test from 'ava';
import { request } from '../support/clients.js';
import { tempDir } from '../support/files.js';
import { runH2o, startH2o } from '../support/h2o.js';
import { PHP_FPM, startPhpFpm } from '../support/php.js';
import { testWith } from '../support/programs.js';

const SCRIPT = '<?php echo "{$_SERVER["SCRIPT_NAME"]} {$_SERVER["REQUEST_URI"]} {$_SERVER["DOCUMENT_ROOT"]}";';

testWith(PHP_FPM)('serve --php runs scripts behind a front controller, and hides dotfiles', async (t) => {
  const root = realpathSync(
    tempDir({ 'index.php': SCRIPT, 'admin/index.php': SCRIPT, 'a.css': 'css', '.env': 'secret', '.git/a.php': SCRIPT }),
  );
  const php = await startPhpFpm();
  t.teardown(php.stop);
  const { url } = await startH2o(t, ['serve', '--php', php.socket, '--listen', '0'], { cwd: root });
  t.is((await request(url, '/a.css')).text, 'css');
  t.is((await request(url, '/admin/')).text, `/admin/index.php /admin/ ${root}`);
  for (const path of ['/', '/2026/post?p=1', '/.env', '/.git/a.php', '/a.css/x.php'])
    t.is((await request(url, path)).text, `/index.php ${path} ${root}`);
});

test('serve refuses --php without a socket, and flags that contradict each other', async (t) => {
  for (const [flags, exitCode, message] of [
    [['--php', 'missing.sock'], 1, /missing\.sock is not a socket/],
    [['--php', '9000', '--proxy', 'http://127.0.0.1:3000'], 2, /--php and --proxy both take/],
    [['--preserve-host'], 2, /--preserve-host needs --proxy/],
  ]) {
    const result = await runH2o(['serve', ...flags], { cwd: tempDir() });
    t.is(result.exitCode, exitCode);
    t.regex(result.stderr, message);
  }
});
