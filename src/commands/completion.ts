import type { Command } from 'commander';
import { bashCompletion } from './completions/bash.js';
import { fishCompletion } from './completions/fish.js';
import { outline } from './completions/outline.js';
import { zshCompletion } from './completions/zsh.js';

const SCRIPTS = { bash: bashCompletion, zsh: zshCompletion, fish: fishCompletion };

export type Shell = keyof typeof SCRIPTS;

export function completionScript(program: Command, shell: Shell): string {
  return SCRIPTS[shell](outline(program));
}
