import { randomBytes } from 'node:crypto'
import type { AddressRanges } from '../http/address-ranges.js'
import type { Handler } from '../http/messages.js'
import type { AdmissionQueue } from '../overload/admission-queue.js'
import type { ExchangeObserver } from '../telemetry/exchange.js'
import type { Clock } from '../time/clock.js'
import type { AddressLimit } from './address-limit.js'
import type { ConnectionLimit } from './open-connections.js'
import type { ServerSettings } from './settings.js'
import type { IssuedCertificates } from './tls/issued-certificates.js'
import type { TicketKeys } from './tls/ticket-keys.js'

/** What all listeners and connections of one server share. A reload updates it in place. */
export interface ServerState {
  readonly handler: Handler
  readonly observer: ExchangeObserver
  readonly clock: Clock
  /** This gateway's name in `CDN-Loop`. It is random, so that one gateway may call another. */
  readonly loopToken: string
  readonly connectionLimit: ConnectionLimit
  readonly addressLimit: AddressLimit
  readonly admission: AdmissionQueue
  readonly issuedCertificates: IssuedCertificates
  readonly ticketKeys: TicketKeys
  settings: ServerSettings
  trustedProxies: AddressRanges
  /** False once a shutdown has begun. */
  keepsAlive: boolean
}

export const createLoopToken = (): string => `sluice-${randomBytes(8).toString('hex')}`
