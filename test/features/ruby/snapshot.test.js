import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { loadEngine } from '../../../dist/core/features/ruby/vm/engine.js';
import { writeSnapshot } from '../../../dist/core/features/ruby/vm/snapshot-file.js';
import { findSnapshot } from '../../../dist/core/features/ruby/vm/snapshot-store.js';
import { tempDir } from '../../support/files.js';
import { evaluating } from '../../support/ruby-engines.js';
import { rubyTest } from '../../support/ruby.js';
import { startSite } from '../../support/site.js';

rubyTest.serial('VMs from one snapshot share no chance, environment or time zone', async (t) => {
  const facts = `require "securerandom"
    { chance: [rand, Random.new_seed, Random.new.seed, SecureRandom.hex, [*1..30].shuffle].map(&:to_s),
      variable: ENV["SNAPSHOT_TEST"], offset: Time.now.utc_offset, now: Time.now.to_f }`;
  const ask = async (variables) => {
    Object.assign(process.env, variables);
    const began = Date.now();
    const site = await startSite(t, { 'mruby.compile': false, 'paths': { '/': evaluating(facts) } });
    const answer = JSON.parse((await site.get('/')).text)[0];
    t.true(answer.now * 1000 >= began - 1);
    return answer;
  };
  const first = await ask({ SNAPSHOT_TEST: 'first=1', TZ: 'UTC' });
  const second = await ask({ SNAPSHOT_TEST: 'second', TZ: 'Asia/Tokyo' });
  t.true((await loadEngine()).recipe.image.isStarted);
  t.like(
    [first, second],
    [
      { variable: 'first=1', offset: 0 },
      { variable: 'second', offset: 32_400 },
    ],
  );
  first.chance.forEach((value, i) => t.not(value, second.chance[i]));
});

/** An empty store. `find` gives how many snapshots have been written in all, or null if it got none. */
function emptyStore() {
  const [cache, temporary] = [tempDir(), tempDir()];
  const memory = Buffer.alloc(65_536).fill(7, 8192, 8200);
  let written = 0;
  async function find(key = 'key') {
    const { TMPDIR = '' } = process.env;
    Object.assign(process.env, { XDG_CACHE_HOME: cache, TMPDIR: temporary });
    const image = await findSnapshot(key, async (fd) => (written++, writeSnapshot(fd, key, memory)));
    process.env.TMPDIR = TMPDIR;
    return image && written;
  }
  const directory = join(cache, 'h2o-ruby');
  return {
    find,
    directory,
    file: join(directory, 'key.snapshot'),
    spare: join(temporary, `h2o-ruby-${process.geteuid()}`),
  };
}

test.serial('a snapshot is written once, privately, with only the pages in use', async (t) => {
  const { find, file, directory } = emptyStore();
  t.deepEqual([await find(), await find()], [1, 1]);
  t.deepEqual([fs.statSync(directory).mode & 0o777, fs.statSync(file).mode & 0o777], [0o700, 0o600]);
  t.true(fs.statSync(file).size < 2 * 4096);
});

const SPOILT = {
  'is cut short': (file) => fs.truncateSync(file, 2000),
  'has a changed byte': (file) => fs.writeFileSync(file, fs.readFileSync(file).fill(9, 1000, 1001)),
  'others may write': (file) => fs.chmodSync(file, 0o666),
  'is a link': (file) => (fs.renameSync(file, `${file}.real`), fs.symlinkSync(`${file}.real`, file)),
  'was made from something else': async (file, find) => (
    await find('old'),
    fs.renameSync(join(file, '../old.snapshot'), file)
  ),
  ...(process.geteuid() === 0 && { "is another user's": (file) => fs.chownSync(file, 65_534, 65_534) }),
};
for (const [title, spoil] of Object.entries(SPOILT)) {
  test.serial(`a snapshot that ${title} is made again`, async (t) => {
    const { find, file } = emptyStore();
    await find();
    await spoil(file, find);
    const before = await find('another');
    t.deepEqual([await find(), await find()], [before + 1, before + 1]);
  });
}

test.serial('a directory that others can write to is passed over', async (t) => {
  const { find, directory, spare } = emptyStore();
  await find();
  fs.chmodSync(directory, 0o777);
  t.is(await find(), 2);
  t.deepEqual(fs.readdirSync(spare), ['key.snapshot']);
  fs.chmodSync(join(spare, '..'), 0o777);
  t.is(await find(), null);
});

test.serial('old snapshots and drafts are removed', async (t) => {
  const { find, directory } = emptyStore();
  for (const [age, key] of ['a', 'b', 'c', 'd'].entries()) {
    await find(key);
    fs.utimesSync(join(directory, `${key}.snapshot`), age, age);
  }
  fs.writeFileSync(join(directory, 'x.draft'), '');
  fs.utimesSync(join(directory, 'x.draft'), 0, 0);
  await find('a');
  await find('e');
  t.deepEqual(fs.readdirSync(directory).sort(), ['a.snapshot', 'c.snapshot', 'd.snapshot', 'e.snapshot']);
});
