import type { Writable } from 'node:stream'
import { startAdmin } from '../admin/admin.js'
import { StatusBoard } from '../admin/status/status.js'
import type { Address, Config } from '../config/settings.js'
import type { Log } from '../telemetry/log.js'
import { createTelemetry } from '../telemetry/telemetry.js'
import { type Clock, systemClock } from '../time/clock.js'
import { urlOf } from './address-url.js'
import { LocalService } from './local-service.js'
import { type ConfigSource, Reloader, type ReloadReport } from './reloader.js'
import type { Service, ServiceTools } from './service.js'

export interface GatewayOptions {
  clock?: Clock
  /** Takes the log's JSON lines in place of standard output. */
  logDestination?: Writable
  /** What serves the requests. Without it, this process does, whatever `server.workers` says. */
  createService?(tools: ServiceTools): Service
}

export interface Gateway {
  /** Resolves once every listener is open. When it rejects, nothing is left open. A gateway starts once. */
  start(): Promise<void>
  /**
   * Puts another config in force, without dropping a request. When it rejects, the running config stays. During a
   * shutdown it changes nothing.
   */
  reload(config: ConfigSource): Promise<void>
  /** Serves on for `server.shutdown.delay`, gives running requests the `grace` to finish, and frees everything. */
  close(): Promise<void>
  /** Where it listens, with the ports that the system chose. Empty until it has started. */
  readonly addresses: readonly Address[]
  readonly adminAddress: Address | undefined
  readonly lastReload: ReloadReport | undefined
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
  #reloader: Reloader | undefined
  #starting: Promise<void> | undefined
  #closing: Promise<void> | undefined

  constructor(config: Config, options: GatewayOptions) {
    this.#config = config
    this.#options = options
  }

  get lastReload(): ReloadReport | undefined {
    return this.#reloader?.last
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

  async reload(config: ConfigSource): Promise<void> {
    await this.#starting
    if (this.#reloader === undefined) throw new Error('This gateway has not started, so there is nothing to reload')
    await this.#reloader.reload(config)
  }

  close(): Promise<void> {
    this.#closing ??= this.#unwind()
    return this.#closing
  }

  async #open(): Promise<void> {
    const config = this.#config
    const { clock = systemClock, logDestination, createService } = this.#options

    const telemetry = await createTelemetry(config.log, { destination: logDestination })
    this.#undo.push(() => telemetry.close())
    const { log } = telemetry

    if (createService === undefined && config.server.workers !== 1) {
      log.warn({ workers: config.server.workers }, 'server.workers is for the sluice command; this is one process')
    }
    const service = createService?.({ telemetry, clock }) ?? new LocalService({ telemetry, clock })
    this.#undo.push(() => service.close())
    await service.open(config)
    const isClosing = (): boolean => this.#closing !== undefined
    const reloader = new Reloader(config, { telemetry, service, isClosing })

    if (config.admin !== undefined) await this.#openAdmin(config.admin.listen, service, reloader, clock)

    const addresses = await service.listen()
    this.#undo.push(() => shutDown(service, reloader.config, clock, log))
    this.#reloader = reloader
    this.addresses = addresses
    log.info({ urls: this.addresses.map(urlOf), admin: this.adminAddress && urlOf(this.adminAddress) }, 'listening')
  }

  async #openAdmin(listen: Address, service: Service, reloader: Reloader, clock: Clock): Promise<void> {
    const { metrics } = service
    const isReady = (): boolean => this.addresses.length > 0 && service.isServing && this.#closing === undefined
    const board = new StatusBoard({
      clock,
      metrics,
      isReady,
      config: () => reloader.config,
      lastReload: () => reloader.last,
      reports: () => service.gather('status'),
    })
    this.#undo.push(() => board.close())
    const admin = await startAdmin({ listen, token: () => reloader.config.admin?.token, metrics, board, isReady })
    this.#undo.push(() => admin.close())
    this.adminAddress = admin.address
  }

  async #unwind(): Promise<void> {
    // A failed start is reported by `start`; what it did open is closed here.
    await this.#starting?.catch(() => {})
    for (const undo of this.#undo.splice(0).reverse()) await undo()
  }
}

async function shutDown(service: Service, config: Config, clock: Clock, log: Log): Promise<void> {
  const { delay: delayMs, grace: graceMs } = config.server.shutdown
  log.info({ delayMs, graceMs }, 'shutting down')
  if (delayMs > 0) {
    service.endKeepAlive()
    await new Promise<void>((resolve) => clock.after(delayMs, resolve))
  }
  await service.drain(graceMs)
  log.info({}, 'stopped')
}
