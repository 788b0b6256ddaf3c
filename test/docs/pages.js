// Runs the configurations and commands of the manual as they stand in its pages. Only their paths and ports are replaced.
import { readFileSync } from 'node:fs';
import { execa } from 'execa';
import { CLI } from '../support/h2o.js';

/** The code blocks of a page, or of one of its sections, by their language. */
export function blocksOf(page, heading) {
  const text = readFileSync(new URL(`../../${page}`, import.meta.url), 'utf8');
  const section = heading === undefined ? text : text.split(/^## /m).find((each) => each.startsWith(`${heading}\n`));
  const blocks = {};
  for (const [, language, code] of section.matchAll(/^```(\w+)\n([^]*?)^```/gm)) (blocks[language] ??= []).push(code);
  return blocks;
}

/** Replaces each key of `changes` in one pass, preferring the longest. */
export function replaceAll(text, changes) {
  const keys = Object.keys(changes).sort((a, b) => b.length - a.length);
  const pattern = new RegExp(keys.map((key) => key.replace(/[^\w/:-]/g, '\\$&')).join('|'), 'g');
  return text.replace(pattern, (key) => changes[key]);
}

/**
 * Runs each line of a block, which must succeed. A comment after it gives the status of the answer, and between
 * backticks any text that the answer must hold. It resolves to the outputs.
 */
export async function runCommands(t, block, { curlFlags = '', ...options } = {}) {
  const prelude = `h2o() { "${process.execPath}" "${CLI}" "$@"; }; curl() { command curl -sS --noproxy '*' ${curlFlags} "$@"; }`;
  const outputs = [];
  for (const line of block.trim().split('\n')) {
    const [command, comment] = line.split(/ +# /);
    const { stdout } = await execa('sh', ['-fc', `${prelude}; ${command}`], { stdin: 'ignore', ...options });
    outputs.push(stdout);
    if (comment === undefined) continue;
    t.is(stdout.split(' ')[1], comment.slice(0, 3), `${line}\n${stdout}`);
    for (const [, text] of comment.matchAll(/`([^`]+)`/g))
      t.true(stdout.toLowerCase().includes(text.toLowerCase()), `${line}\n${stdout}`);
  }
  return outputs;
}
