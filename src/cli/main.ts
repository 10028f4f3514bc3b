#!/usr/bin/env node
import { guardOutput } from './output.js'
import { run } from './program.js'

guardOutput()
const exitCode = await run(process.argv.slice(2))
// Not process.exit(), which would cut off output that a pipe has yet to take.
process.exitCode ||= exitCode
