import { fileURLToPath } from 'node:url'
import { workerCount } from '../cluster/worker-count.js'
import { WorkerError } from '../cluster/worker-error.js'
import type { ConfigSource } from '../gateway/config-source.js'
import { FileSource } from '../gateway/config-sources/files.js'
import { createGateway, type GatewayOptions } from '../gateway/gateway.js'
import { LocalService } from '../gateway/local-service.js'
import { KubernetesSource } from '../kubernetes/source.js'
import type { Config } from '../schema/root.js'
import {
  configPath,
  type ForwardingOptions,
  forwardingSource,
  requireValid,
  withForwardingFlags,
} from './choose-config.js'
import { CliError, EXIT } from './cli-error.js'
import { logUnhandledRejections } from './modules.js'
import { useOutputAsLog } from './output.js'
import type { Signals } from './signals.js'
import { welcome } from './welcome.js'

const FORCED_EXIT_MS = 1000
const WORKER_PROGRAM = fileURLToPath(new URL('./worker-main.js', import.meta.url))

export interface ServeOptions extends ForwardingOptions {
  config?: string
  to?: string
  demo?: boolean
}

/** Runs the gateway until a signal stops it. */
export async function serve(options: ServeOptions, signals: Signals, onStarted: () => void): Promise<void> {
  useOutputAsLog()
  logUnhandledRejections()
  const source = await sourceFor(options, signals)
  const config = source.initial
  // Whoever names a port relies on it.
  const adminMayMove = options.to !== undefined && !process.env.SLUICE_ADMIN_PORT
  const gateway = createGateway(source, { createService: await serviceFor(config), adminMayMove })
  const demo = options.demo ? await (await import('./demo-upstream.js')).startDemoUpstream() : undefined
  try {
    await requireValid(gateway.start())
    onStarted()
    // When it runs as a service, all output stays JSON.
    const isInteractive = process.stderr.isTTY || options.demo || options.to !== undefined
    // A Gateway's listeners open later.
    if (isInteractive && config.server.listen.length > 0)
      process.stderr.write(welcome(gateway, config, options.demo === true && options.to === undefined))
    await signals.stopped
    await gateway.close()
    // A log write that blocks, because nothing reads the pipe, must not keep the process alive.
    setTimeout(() => process.exit(), FORCED_EXIT_MS).unref()
    // On a natural exit Node removes the signal handlers first, and a SIGHUP at that moment would kill the process.
    process.once('beforeExit', () => process.exit())
  } catch (error) {
    // Ctrl-C also kills a worker that has not installed its signal handlers yet.
    if (error instanceof WorkerError && signals.isStopping) return
    if (!(isBindFailure(error) || error instanceof WorkerError)) throw error
    throw new CliError(options.to === undefined ? error.message : withForwardingFlags(error.message))
  } finally {
    demo?.close()
  }
}

async function sourceFor(options: ServeOptions, signals: Signals): Promise<ConfigSource> {
  if (options.to !== undefined) return forwardingSource(options.to, options)
  if (options.listen !== undefined)
    throw new CliError('--listen goes with --to. In a config, set server.listen.', EXIT.usage)
  if (options.preserveHost)
    throw new CliError('--preserve-host goes with --to. In a config, give the upstream host: preserve.', EXIT.usage)
  return new KubernetesSource(await requireValid(FileSource.open(configPath(options), signals)))
}

async function serviceFor(config: Config): Promise<GatewayOptions['createService']> {
  const workers = workerCount(config)
  if (workers === 1) return (tools) => new LocalService(tools)
  const { ClusterService } = await import('../cluster/cluster-service.js')
  return (tools) => new ClusterService(tools, workers, WORKER_PROGRAM)
}

/**
 * Apart from forking workers, the only system calls that can fail a start are binds. Any other error is a bug, and
 * keeps its stack.
 */
function isBindFailure(error: unknown): error is Error {
  return error instanceof Error && error.cause instanceof Error && 'syscall' in error.cause
}
