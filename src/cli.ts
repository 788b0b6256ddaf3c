#!/usr/bin/env node
import { runProgram } from './commands/program.js';
import { H2O_ROOT } from './core/root.js';

// Every program that a configuration spawns inherits it.
process.env.H2O_ROOT = H2O_ROOT;
await runProgram(process.argv.slice(2));
