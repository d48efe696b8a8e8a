#!/usr/bin/env node
import { exitWhenFlushed } from './exit-when-flushed.ts';
import { runProgram } from './program.ts';

// A reader that has gone, as with `| head`, must not end a command halfway through its work.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

const { stdin, stdout, stderr, env } = process;
await exitWhenFlushed(await runProgram(process.argv.slice(2), { stdin, stdout, stderr, env }));
