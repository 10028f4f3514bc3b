import { setMaxListeners } from 'node:events'
import type { Writable } from 'node:stream'
import { isDeepStrictEqual } from 'node:util'
import { startAdmin } from '../admin/admin.js'
import { StatusReporter } from '../admin/status/status.js'
import type { Address } from '../config/kinds/network.js'
import type { Config } from '../schema/root.js'
import type { Log } from '../telemetry/log.js'
import { createTelemetry } from '../telemetry/telemetry.js'
import { type Clock, systemClock } from '../time/clock.js'
import { urlOf } from './address-url.js'
import { LiveCertificates } from './certificates.js'
import type { ConfigSource } from './config-source.js'
import { LocalService } from './local-service.js'
import { logWarnings, Reloader, type ReloadReport } from './reloader.js'
import type { Service, ServiceDependencies } from './service.js'

export interface GatewayOptions {
  clock?: Clock
  /** Takes the log's JSON lines in place of standard output. */
  logDestination?: Writable
  /** What serves the requests. Without it, this process does, whatever `server.workers` says. */
  createService?(tools: ServiceDependencies): Service
  /** Lets the system choose the admin port if the config's is in use. */
  adminMayMove?: boolean
}

export interface Gateway {
  /** Resolves once every listener is open. When it rejects, nothing is left open. A gateway starts once. */
  start(): Promise<void>
  /** Keeps serving for `server.shutdown.delay`, gives running requests the `grace` to finish, and frees everything. */
  close(): Promise<void>
  /** Where it listens, with the ports that the system chose. Empty until it has started. */
  readonly addresses: readonly Address[]
  readonly adminAddress: Address | undefined
  readonly lastReload: ReloadReport | undefined
}

/** A gateway that follows `source` from its start until it is closed. */
export function createGateway(source: ConfigSource, options: GatewayOptions = {}): Gateway {
  return new ConfiguredGateway(source, options)
}

class ConfiguredGateway implements Gateway {
  adminAddress: Address | undefined
  readonly #source: ConfigSource
  readonly #options: GatewayOptions
  /** One for each step of the start. They run in reverse, so that the log and the probes stay up during the drain. */
  readonly #cleanups: (() => unknown)[] = []
  /** Aborted as soon as the gateway begins to close. */
  readonly #stop = new AbortController()
  /** Set once the gateway has started. */
  #started: { service: Service; reloader: Reloader; log: Log } | undefined
  #loggedUrls: string[] | undefined
  #starting: Promise<void> | undefined
  #closing: Promise<void> | undefined

  constructor(source: ConfigSource, options: GatewayOptions) {
    // Each module that is loading adds a listener, and there may be more than the ten that Node warns at.
    setMaxListeners(0, this.#stop.signal)
    this.#source = source
    this.#options = options
  }

  get addresses(): readonly Address[] {
    return this.#started?.service.addresses ?? []
  }

  get lastReload(): ReloadReport | undefined {
    return this.#started?.reloader.last
  }

  async start(): Promise<void> {
    this.#stop.signal.throwIfAborted()
    if (this.#starting === undefined) {
      this.#starting = this.#open()
      this.#source.watch((load, isSameFile) => this.#reload(load, isSameFile), this.#stop.signal)
    }
    try {
      await this.#starting
    } catch (error) {
      await this.close()
      throw error
    }
  }

  close(): Promise<void> {
    this.#closing ??= this.#runCleanups()
    this.#stop.abort(new Error('This gateway is closed; create another one'))
    return this.#closing
  }

  async #reload(load: () => Promise<Config>, isSameFile?: boolean): Promise<void> {
    await this.#starting
    await this.#started?.reloader.reload(load, isSameFile).finally(() => this.#logAddresses())
  }

  /** Logs them at the start, and again whenever a reload has changed them. */
  #logAddresses(): void {
    const urls = this.addresses.map(urlOf)
    if (isDeepStrictEqual(urls, this.#loggedUrls)) return
    this.#loggedUrls = urls
    this.#started?.log.info({ urls, admin: this.adminAddress && urlOf(this.adminAddress) }, 'listening')
  }

  async #open(): Promise<void> {
    const config = this.#source.initial
    const { clock = systemClock, logDestination, createService } = this.#options

    const telemetry = await createTelemetry(config.log, { destination: logDestination })
    this.#cleanups.push(() => telemetry.close())
    const { log } = telemetry
    logWarnings(config, log)

    if (createService === undefined && config.server.workers !== 1) {
      log.warn({ workers: config.server.workers }, 'server.workers is for the sluice command; this is one process')
    }
    const { signal: closing } = this.#stop
    const certificates = new LiveCertificates({
      clock,
      log,
      closing,
      publish: (next) => service.updateCertificate(next),
    })
    this.#cleanups.push(() => certificates.close())
    telemetry.metrics.trackGateway(() => certificates.readings())
    const dependencies = { telemetry, clock, findChallenge: certificates.findChallenge }
    const service: Service = createService?.(dependencies) ?? new LocalService(dependencies)
    this.#cleanups.push(() => service.close())
    await service.open(config, closing)
    this.#cleanups.push(() => this.#source.close?.())
    await this.#source.open?.({ clock, log, closing, publishEndpoints: (update) => service.updateEndpoints(update) })
    const reloader = new Reloader(config, { telemetry, service, certificates, closing })

    if (config.admin !== undefined)
      await this.#openAdmin(config.admin.listen, { service, reloader, certificates }, clock)

    await service.listen()
    this.#cleanups.push(() => shutDown(service, reloader.config, clock, log))
    await certificates.follow(config)
    this.#started = { service, reloader, log }
    this.#logAddresses()
  }

  async #openAdmin(
    listen: Address,
    { service, reloader, certificates }: { service: Service; reloader: Reloader; certificates: LiveCertificates },
    clock: Clock,
  ): Promise<void> {
    const { metrics } = service
    const isReady = (): boolean =>
      this.#started !== undefined && this.#source.isReady !== false && service.isServing && this.#closing === undefined
    const reporter = new StatusReporter({
      clock,
      metrics,
      isReady,
      config: () => reloader.config,
      lastReload: () => reloader.last,
      certificates: () => certificates.statuses(),
      reports: () => service.gather('status'),
    })
    this.#cleanups.push(() => reporter.close())
    const options = { listen, token: () => reloader.config.admin?.token, metrics, reporter, isReady, clock }
    const admin = await startAdmin(options).catch((error: Error) => {
      const isInUse = (error.cause as NodeJS.ErrnoException | undefined)?.code === 'EADDRINUSE'
      if (!isInUse || !this.#options.adminMayMove) throw error
      return startAdmin({ ...options, listen: { ...listen, port: 0 } })
    })
    this.#cleanups.push(() => admin.close())
    this.adminAddress = admin.address
  }

  async #runCleanups(): Promise<void> {
    // A failed start is reported by `start`; what it did open is closed here.
    await this.#starting?.catch(() => {})
    for (const cleanUp of this.#cleanups.splice(0).reverse()) await cleanUp()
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
