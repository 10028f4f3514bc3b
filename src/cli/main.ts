#!/usr/bin/env node
import { hasImportedModules } from '../interceptors/module/import-file.js'
import { exitOnceWritten, guardOutput } from './output.js'
import { run } from './program.js'

guardOutput()
const exitCode = await run(process.argv.slice(2))
// Not process.exit(), which would cut off output that a pipe has yet to take.
process.exitCode ||= exitCode
// A module may have left a timer or a socket behind.
if (hasImportedModules()) exitOnceWritten()
