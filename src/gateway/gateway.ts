import type { Writable } from 'node:stream'
import { startAdmin } from '../admin/admin.js'
import type { Address, Config } from '../config/settings.js'
import { startServer } from '../server/server.js'
import { createTelemetry } from '../telemetry/telemetry.js'
import { type Clock, systemClock } from '../time/clock.js'
import { urlOf } from './address-url.js'
import { buildRouting } from './routing.js'

export interface GatewayOptions {
  clock?: Clock
  /** Takes the log's JSON lines in place of standard output. */
  logDestination?: Writable
}

export interface Gateway {
  /** Resolves once every listener is open. When it rejects, nothing is left open. A gateway starts once. */
  start(): Promise<void>
  /** Takes no more connections, gives running requests `server.shutdown.grace` to finish, and frees everything. */
  close(): Promise<void>
  /** Where it listens, with the ports that the system chose. Empty until it has started. */
  readonly addresses: readonly Address[]
  readonly adminAddress: Address | undefined
}

export function createGateway(config: Config, options: GatewayOptions = {}): Gateway {
  return new ConfiguredGateway(config, options)
}

class ConfiguredGateway implements Gateway {
  addresses: readonly Address[] = []
  adminAddress: Address | undefined
  readonly #config: Config
  readonly #options: GatewayOptions
  /** How to undo each step of the start. They run last first, so that the log and the probes outlive the drain. */
  readonly #undo: (() => unknown)[] = []
  #starting: Promise<void> | undefined
  #closing: Promise<void> | undefined

  constructor(config: Config, options: GatewayOptions) {
    this.#config = config
    this.#options = options
  }

  async start(): Promise<void> {
    if (this.#closing !== undefined) throw new Error('This gateway is closed; create another one')
    this.#starting ??= this.#open()
    try {
      await this.#starting
    } catch (error) {
      await this.close()
      throw error
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#unwind()
    return this.#closing
  }

  async #open(): Promise<void> {
    const config = this.#config
    const { clock = systemClock, logDestination } = this.#options

    const telemetry = await createTelemetry(config.log, { destination: logDestination })
    this.#undo.push(() => telemetry.close())
    const { log, observer, metrics } = telemetry

    const routing = buildRouting(config, clock, log)
    this.#undo.push(() => routing.close())
    metrics.track({ routes: config.routes.map((route) => route.name), upstreams: routing.upstreams })

    if (config.admin !== undefined) {
      const isReady = (): boolean => this.addresses.length > 0 && this.#closing === undefined
      const admin = await startAdmin({ settings: config.admin, metrics, isReady })
      this.#undo.push(() => admin.close())
      this.adminAddress = admin.address
    }

    const server = await startServer({ settings: config.server, handler: routing.handler, observer, clock })
    this.#undo.push(async () => {
      const graceMs = config.server.shutdown.grace
      log.info({ graceMs }, 'shutting down')
      await server.close(graceMs)
      log.info({}, 'stopped')
    })
    this.addresses = server.addresses
    log.info({ urls: this.addresses.map(urlOf), admin: this.adminAddress && urlOf(this.adminAddress) }, 'listening')
  }

  async #unwind(): Promise<void> {
    // A failed start is reported by `start`; what it did open is closed here.
    await this.#starting?.catch(() => {})
    for (const undo of this.#undo.splice(0).reverse()) await undo()
  }
}
