import { isDeepStrictEqual } from 'node:util'
import type { AcmeManager } from '../acme/manager.js'
import type { CertificateStatus } from '../admin/status/status.js'
import type { Config } from '../schema/root.js'
import { acmeNamesOf } from '../server/tls/acme-names.js'
import type { KeyPair } from '../server/tls/certificate-source.js'
import { describeCertificate } from '../server/tls/file-certificates.js'
import type { CertificateUpdate, FindChallenge } from '../server/tls/issued-certificates.js'
import { defineMetric, type Readings, reading } from '../telemetry/feature-metrics.js'
import type { Log } from '../telemetry/log.js'
import type { Clock } from '../time/clock.js'

const expiry = defineMetric({
  name: 'sluice_certificate_expiry_timestamp_seconds',
  help: 'When the certificate that is served for a name expires.',
  type: 'gauge',
  label: 'name',
})

const acmeFailures = defineMetric({
  name: 'sluice_acme_failures',
  help: 'Tries in a row that failed to obtain or renew the certificate for a name.',
  type: 'gauge',
  label: 'name',
})

interface Options {
  clock: Clock
  log: Log
  /** Hands a certificate to the processes that serve. */
  publish(update: CertificateUpdate): void
  /** Aborted when the gateway begins to close. */
  closing: AbortSignal
}

/** The gateway's certificates: it runs ACME if the config has it, and knows when each certificate expires. */
export class LiveCertificates {
  readonly #options: Options
  #listeners: Config['server']['listen'] | undefined
  #fileExpiries = new Map<string, number>()
  /** By each name of `tls.acme`. A certificate stays here until it is replaced, also by another authority's. */
  readonly #acmeExpiries = new Map<string, number | undefined>()
  #acme: { manager: AcmeManager; settings: unknown } | undefined
  #queue: Promise<void> = Promise.resolve()

  constructor(options: Options) {
    this.#options = options
    options.closing.addEventListener('abort', () => this.#acme?.manager.stopOrdering())
  }

  readonly findChallenge: FindChallenge = async (name) => this.#acme?.manager.findChallenge(name)

  /** Call it once the config's listeners are open, as the authority will connect to them. */
  follow(config: Config): Promise<void> {
    // Parsing a certificate is slow, and most of a cluster's changes leave the listeners as they are.
    if (config.server.listen !== this.#listeners) this.#fileExpiries = fileExpiries(config)
    this.#listeners = config.server.listen
    const followed = this.#queue.then(() => this.#followAcme(config))
    this.#queue = followed.catch(() => {})
    return followed
  }

  statuses(): CertificateStatus[] {
    const none = { renewsAt: null, error: null, retryAt: null }
    const files = Array.from(this.#fileExpiries, ([name, end]): CertificateStatus => {
      return { name, source: 'file', expiresAt: isoTime(end), ...none }
    })
    const ordered = Array.from(this.#acmeExpiries, ([name, end]): CertificateStatus => {
      const { renewsAt, failure } = this.#acme?.manager.statusOf(name) ?? {}
      const renewal = { renewsAt: isoTime(renewsAt), error: failure?.cause ?? null, retryAt: isoTime(failure?.retryAt) }
      return { name, source: 'acme', expiresAt: isoTime(end), ...renewal }
    })
    return [...ordered, ...files]
  }

  readings(): Readings {
    const seconds = new Map<string, number>()
    for (const [name, end] of [...this.#fileExpiries, ...this.#acmeExpiries]) {
      if (end !== undefined) seconds.set(name, Math.min(end / 1000, seconds.get(name) ?? Infinity))
    }
    const names = [...this.#acmeExpiries.keys()]
    const counts = names.map((name) => [name, this.#acme?.manager.statusOf(name)?.failure?.count ?? 0])
    return {
      ...(seconds.size > 0 && reading(expiry, Object.fromEntries(seconds))),
      ...(counts.length > 0 && reading(acmeFailures, Object.fromEntries(counts))),
    }
  }

  async close(): Promise<void> {
    await this.#queue
    await this.#acme?.manager.close()
  }

  async #followAcme({ server, acme, redis }: Config): Promise<void> {
    const { clock, log, publish, closing } = this.#options
    const names = new Set(server.listen.flatMap(({ tls }) => acmeNamesOf(tls)))
    const settings =
      acme && names.size > 0 ? { settings: acme, redis: acme.storage === 'redis' ? redis : undefined } : undefined
    if (!isDeepStrictEqual(settings, this.#acme?.settings)) {
      await this.#acme?.manager.close()
      this.#acme = undefined
    }
    for (const name of this.#acmeExpiries.keys()) {
      if (names.has(name)) continue
      this.#acmeExpiries.delete(name)
      publish({ name, pairs: undefined })
    }
    for (const name of names) this.#acmeExpiries.set(name, this.#acmeExpiries.get(name))
    if (settings === undefined) return

    if (this.#acme === undefined) {
      const { createManager } = await import('../acme/manager.js')
      const dependencies = { clock, log, maxHeaderSize: server.limits.headerSize }
      const manager = await createManager({ ...settings, ...dependencies, publish: this.#onIssued })
      this.#acme = { manager, settings }
      log.info({ names: names.size, storage: settings.settings.storage }, 'managing certificates by ACME')
    }
    // HTTP-01 begins in plain text. Which port the outside world reaches a listener on cannot be known here.
    const hasPlainListener = server.listen.some(({ tls }) => tls === undefined)
    if (!closing.aborted)
      this.#acme.manager.manage(names, hasPlainListener ? ['http-01', 'tls-alpn-01'] : ['tls-alpn-01'])
  }

  readonly #onIssued = (name: string, pair: KeyPair | undefined): void => {
    if (pair !== undefined) this.#acmeExpiries.set(name, describeCertificate(pair.cert).expiresAt)
    else if (this.#acmeExpiries.get(name) !== undefined) return
    this.#options.publish({ name, pairs: pair === undefined ? [] : [pair] })
  }
}

/** For each name, the earliest end among the certificates that have it. */
function fileExpiries({ server }: Config): Map<string, number> {
  const expiries = new Map<string, number>()
  for (const { cert } of server.listen.flatMap(({ tls }) => tls?.certificates ?? [])) {
    const { names, expiresAt } = describeCertificate(cert)
    for (const name of names.length > 0 ? names : ['(no name)']) {
      expiries.set(name, Math.min(expiresAt, expiries.get(name) ?? Infinity))
    }
  }
  return expiries
}

const isoTime = (ms: number | undefined): string | null => (ms === undefined ? null : new Date(ms).toISOString())
