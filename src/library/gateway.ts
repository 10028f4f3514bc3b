import type { Writable } from 'node:stream'
import { loadConfig as loadResolved } from '../config/load.js'
import { resolveConfig } from '../config/resolve.js'
import type { Config as Resolved } from '../config/settings.js'
import { urlOf } from '../gateway/address-url.js'
import type { Gateway as Running } from '../gateway/gateway.js'

/** A config that has been read and checked. What it holds is not public. */
export class Config {
  readonly #resolved: Resolved

  constructor(resolved: Resolved) {
    this.#resolved = resolved
  }

  static resolve(config: Config | PlainConfig): Resolved {
    return config instanceof Config ? config.#resolved : resolveConfig(config)
  }
}

/** What a config file would hold. */
type PlainConfig = Readonly<Record<string, unknown>>

export interface GatewayOptions {
  /** Takes the log's JSON lines in place of standard output. */
  logDestination?: Writable | undefined
}

export interface Gateway {
  /** Resolves once every listener is open. When it rejects, nothing is left open. A gateway starts once. */
  start(): Promise<void>
  /** Puts another config in force, without dropping a request. When it rejects, the running config stays. */
  reload(config: Config | PlainConfig): Promise<void>
  /** Serves on for `server.shutdown.delay`, gives running requests the `grace` to finish, and frees everything. */
  close(): Promise<void>
  /** Where it listens, with the ports that the system chose. Empty until it has started. */
  readonly urls: readonly string[]
  readonly adminUrl: string | undefined
}

/** Reads a config file, or a folder of them. Rejects with a `ConfigError` that lists every problem. */
export async function loadConfig(
  path: string,
  { env }: { env?: Readonly<Record<string, string | undefined>> } = {},
): Promise<Config> {
  return new Config(await loadResolved(path, { env }))
}

/** A gateway in this process. It watches no file and takes no signal. Throws a `ConfigError` for a bad config. */
export function createGateway(config: Config | PlainConfig, { logDestination }: GatewayOptions = {}): Gateway {
  const resolved = Config.resolve(config)
  let running: Running | undefined
  let loading: Promise<Running> | undefined
  // A program that only makes calls does not pay for Fastify, pino and prom-client.
  const load = (): Promise<Running> => {
    loading ??= import('../gateway/gateway.js').then((module) => {
      running = module.createGateway(resolved, { logDestination })
      return running
    })
    return loading
  }
  return {
    start: async () => (await load()).start(),
    reload: async (next) => (await load()).reload(async () => Config.resolve(next)),
    close: async () => (await load()).close(),
    get urls() {
      return running?.addresses.map(urlOf) ?? []
    },
    get adminUrl() {
      return running?.adminAddress && urlOf(running.adminAddress)
    },
  }
}
