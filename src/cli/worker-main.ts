// The program of a worker's process. The primary starts it; node:cluster ends it when the primary is gone.
import type { IpcEndpoint } from '../cluster/rpc-channel.js'
import { exitAfterFlush, handleOutputErrors, useOutputAsLog } from './output.js'
import { tuneRuntime } from './tune-runtime.js'

let worker: { requestStop(): void } | undefined

// Terminals and service managers signal every process of the gateway, but only the primary acts on SIGINT and SIGHUP.
process.on('SIGINT', () => {}).on('SIGHUP', () => {})
process.on('SIGTERM', () => (worker === undefined ? process.exit(0) : worker.requestStop()))
tuneRuntime()
handleOutputErrors()
useOutputAsLog()
const heap = new (await import('./heap-keeper.js')).HeapKeeper()

// Imported after the handlers are installed, because a signal may arrive meanwhile.
const [{ Worker }, { logUnhandledRejections }, { systemClock }] = await Promise.all([
  import('../cluster/worker.js'),
  import('./modules.js'),
  import('../time/clock.js'),
])
logUnhandledRejections()
heap.started()
worker = new Worker(process as IpcEndpoint, systemClock, exitAfterFlush)
