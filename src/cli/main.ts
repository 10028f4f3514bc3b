#!/usr/bin/env node
import { exitAfterFlush, handleOutputErrors } from './output.js'
import { tuneRuntime } from './tune-runtime.js'

tuneRuntime()
handleOutputErrors()
const [{ run }, { hasImportedModules }] = await Promise.all([
  import('./program.js'),
  import('../config/modules/import-file.js'),
])
const exitCode = await run(process.argv.slice(2))
// process.exit() would cut off output that is still buffered for a pipe.
process.exitCode ||= exitCode
// A module may have left a timer or a socket behind.
if (hasImportedModules()) exitAfterFlush()
