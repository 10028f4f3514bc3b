#!/usr/bin/env node
import { run } from './program.js'

// A reader that has seen enough, as in `sluice schema | head`, is no failure.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error
  })
}

// Not process.exit(), which would cut off output that a pipe has yet to take.
process.exitCode = await run(process.argv.slice(2))
