#!/usr/bin/env node
import { H2O_ROOT } from './core/root.js';

// Every program that a configuration spawns inherits it.
process.env.H2O_ROOT = H2O_ROOT;
// SIGUSR1 would open Node's inspector, so it is taken before the rest loads.
process.on('SIGUSR1', () => {});
await (await import('./commands/program.js')).runProgram(process.argv.slice(2));
