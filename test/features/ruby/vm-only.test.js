// The parts of H2O's Ruby that send a handler to the VM. This VM also starts without a snapshot.
import { chmodSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { loadEngine } from '../../../dist/core/features/ruby/vm/engine.js';
import { linux } from '../../../dist/core/system/linux.js';
import { tempDir } from '../../support/files.js';
import { evaluating, inEachEngine } from '../../support/ruby-engines.js';

process.env.H2O_RUBY_SNAPSHOT = '0';
const directory = tempDir({ a: 'text' });
const file = join(directory, 'a');
chmodSync(file, 0o640);
const it = inEachEngine({ engines: ['Ruby VM'] });

it('H2O_RUBY_SNAPSHOT=0 does without a snapshot', { '/one': evaluating('1') }, async (t, site) => {
  t.is(await site.value('/one'), 1);
  t.false((await loadEngine()).recipe.image.isStarted);
});

it.gives(
  "mruby's names for the tests of a file work",
  `[File.exists?("${file}"), File.exists?("${file}x"), FileTest.exists?("${file}"), Dir.exists?("${directory}"), Dir.exists?("${file}")]`,
  [true, false, true, true, false],
);

const { mode, uid, gid } = statSync(file);
it.gives(
  'a stat has the owner and the permissions, however it is asked for',
  `[File.stat("${file}"), File.lstat("${file}"), File::Stat.new("${file}"), File.open("${file}", &:stat)].map do |stat|
    [stat.mode, stat.uid, stat.gid, stat.size, stat.readable?, stat.executable?, stat.world_readable?, stat.owned?]
  end.uniq`,
  [[mode, uid, gid, 4, true, false, null, true]],
);

it.gives(
  'flock excludes, and a wait for it holds up nothing else',
  `first, second = File.open("${file}"), File.open("${file}")
  begin
    seen = [first.flock(File::LOCK_EX), second.flock(File::LOCK_SH | File::LOCK_NB)]
  rescue NotImplementedError => error
    return [200, {}, [[error.message].to_json]]
  end
  task { sleep 0.001; seen << :closing; first.close }
  seen << second.flock(File::LOCK_EX) << second.flock(File::LOCK_UN)`,
  linux === null ? 'File#flock needs Linux and the optional package koffi' : [0, false, 'closing', 0, 0],
);

it.gives(
  'every way to start a program says that there is none',
  '[-> { `true` }, -> { system("true") }, -> { IO.popen("true") }].map { |run| begin; run.call; rescue NotImplementedError => e; e.message[0, 25]; end }.uniq',
  ['there are no subprocesses'],
);
it.gives("mruby's version can be asked for", '[MRUBY_VERSION, MRUBY_RELEASE_NO]', ['1.3.0', 10_300]);
