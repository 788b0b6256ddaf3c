import type { Command } from 'commander';

/** A command line, and what it does. */
export type Example = [command: string, meaning: string];

const examples = new WeakMap<Command, Example[]>();

export function subcommand(program: Command, name: string, description: string): Command {
  return program.command(name).description(description).allowExcessArguments(false);
}

export function withExamples(command: Command, list: Example[]): void {
  examples.set(command, list);
  command.addHelpText('after', `\nExamples:\n${list.map(([line, meaning]) => `  # ${meaning}\n  ${line}`).join('\n')}`);
}

export function examplesOf(command: Command): Example[] {
  return examples.get(command) ?? [];
}
