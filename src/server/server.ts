import type { Socket } from 'node:net'
import { addressRanges } from '../http/address-ranges.js'
import { GatewayError } from '../http/gateway-error.js'
import type { Handler } from '../http/messages.js'
import { AdmissionQueue } from '../overload/admission-queue.js'
import type { ExchangeObserver } from '../telemetry/exchange.js'
import { type Clock, systemClock } from '../time/clock.js'
import { type AddressCounter, AddressLimit } from './address-limit.js'
import { bindingsOf } from './bindings.js'
import { createListener, type Listener } from './listener.js'
import { ConnectionLimit, type OpenConnection } from './open-connections.js'
import { type BoundAddress, type PortRef, Ports } from './ports.js'
import { createLoopToken, type ServerState } from './server-state.js'
import type { ServerSettings } from './settings.js'
import { StreamCloser } from './stream-closer.js'
import { IssuedCertificates } from './tls/issued-certificates.js'
import { TicketKeys } from './tls/ticket-keys.js'

export type { BoundAddress }

export interface ServerOptions {
  settings: ServerSettings
  handler: Handler
  observer: ExchangeObserver
  clock?: Clock | undefined
  /** The workers of one gateway share a token. */
  loopToken?: string | undefined
  /** The workers of one gateway count each address's connections together. */
  addressCounter?: AddressCounter | undefined
  issuedCertificates?: IssuedCertificates | undefined
  /** The workers of one gateway resume each other's TLS sessions. */
  ticketKeys?: TicketKeys | undefined
  /** For a worker: see `Server.prepare`. */
  portIds?: readonly number[] | undefined
}

/** New settings that can no longer fail. Call one of the two before preparing the next. */
export interface ServerChange {
  commit(): void
  abandon(): void
}

/** Starts every listener, or none: if one cannot bind, this rejects with a `ListenError`. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const server = new Server(options)
  const change = await server.prepare(options.settings, options.portIds)
  change.commit()
  return server
}

/** The listeners of one process, and their ports unless it is a worker. */
export class Server {
  readonly #state: ServerState
  readonly #ports = new Ports((socket, port) => this.accept(socket, port))
  /** The listeners that accept connections, by the id of their port. */
  #listeners = new Map<number, Listener>()
  /** The listeners that a reload or a shutdown is closing, each with the promise of its end. */
  readonly #draining = new Map<Listener, Promise<void>>()
  #isClosing = false

  constructor(options: ServerOptions) {
    const { settings, handler, observer, clock = systemClock, loopToken = createLoopToken() } = options
    const onDrop = (cause: string): void => observer.connectionDropped?.(cause)
    this.#state = {
      handler,
      observer,
      clock,
      loopToken,
      connectionLimit: new ConnectionLimit(settings.limits.connections, onDrop),
      addressLimit: new AddressLimit(onDrop, options.addressCounter),
      admission: new AdmissionQueue(clock),
      issuedCertificates: options.issuedCertificates ?? new IssuedCertificates(),
      ticketKeys: options.ticketKeys ?? new TicketKeys(clock),
      settings,
      trustedProxies: addressRanges(settings.trustedProxies),
      keepsAlive: true,
    }
  }

  /** As bound, in the order of the settings. Empty in a worker. */
  get addresses(): BoundAddress[] {
    return this.#ports.addresses
  }

  /**
   * Creates the listeners and binds the ports that `settings` adds. When it rejects, nothing has changed. A worker
   * passes the ids of the primary's ports, one for each address, and binds nothing.
   */
  async prepare(settings: ServerSettings, portIds?: readonly number[]): Promise<ServerChange> {
    const ports = this.#ports.plan(portIds === undefined ? settings.listen : [])
    const ids = portIds ?? ports.ids
    const bindings = bindingsOf(settings.listen)
    const next = new Map<number, Listener>()
    const created: Listener[] = []
    const closeCreated = (): Promise<unknown> => Promise.all(created.map((listener) => listener.close()))
    try {
      for (const [index, wanted] of bindings.entries()) {
        const id = ids[index] as number
        let listener = this.#listeners.get(id)
        if (!listener?.canConfigure(wanted)) {
          listener = await createListener(wanted, id, this.#state)
          created.push(listener)
        }
        next.set(id, listener)
      }
      await ports.bind()
    } catch (error) {
      await closeCreated()
      throw error
    }
    // There is no caller left to tell if a port cannot be reopened. It then disappears from `addresses`.
    const abandon = (): void => void Promise.allSettled([closeCreated(), ports.abandon()])
    return {
      abandon,
      commit: () => {
        if (this.#isClosing) return abandon()
        for (const [index, wanted] of bindings.entries()) next.get(ids[index] as number)?.configure(wanted)
        this.#configure(settings)
        this.#replaceListeners(next)
        ports.commit()
      },
    }
  }

  /** Serves a connection that nothing has been read from. `areMoreComing`: the primary has others to hand over. */
  accept(socket: Socket, port: PortRef, areMoreComing = false): void {
    this.#state.admission.connectionAccepted(areMoreComing)
    const listener = this.#listeners.get(port.id)
    // The primary may have queued the connection before a reload removed its port.
    if (listener === undefined) socket.destroy()
    else listener.accept(socket, port.name)
  }

  /** Keeps serving, but each response closes its connection, so that the client reconnects elsewhere. */
  endKeepAlive(): void {
    this.#state.keepsAlive = false
    for (const connection of this.#connections()) connection.endKeepAlive()
  }

  /**
   * Stops accepting, and resolves when the last connection has closed, also on listeners that a reload removed. What
   * still runs after `graceMs` fails with `shutting_down`. A second call can bring the deadline forward.
   */
  close(graceMs: number): Promise<void> {
    const listeners = [...this.#listeners.values(), ...this.#draining.keys()]
    this.#isClosing = true
    this.#ports.close()
    this.#state.ticketKeys.close()
    this.#listeners = new Map()
    return this.#drain(listeners, graceMs)
  }

  /** Applies to open connections too. `limits.headerSize` and `timeouts.headers` are fixed at the start. */
  #configure(settings: ServerSettings): void {
    this.#state.settings = settings
    this.#state.trustedProxies = addressRanges(settings.trustedProxies)
    this.#state.connectionLimit.max = settings.limits.connections
    for (const connection of this.#connections()) connection.reconfigure()
  }

  #replaceListeners(next: Map<number, Listener>): void {
    const removed = [...this.#listeners].filter(([id, listener]) => next.get(id) !== listener)
    this.#listeners = next
    const { grace } = this.#state.settings.shutdown
    for (const [, listener] of removed) void this.#drain([listener], grace, 'a reload removed the listener')
  }

  /** `cause` goes into the access log of the requests that are cut off. */
  async #drain(listeners: Listener[], graceMs: number, cause?: string): Promise<void> {
    const { clock } = this.#state
    const connections = (): OpenConnection[] => this.#connections(listeners)
    const abort = (): void => {
      const error = new GatewayError('shutting_down', { cause })
      for (const connection of connections()) connection.abort(error)
    }
    const streamCloser = new StreamCloser(connections, clock, cause)
    const deadline = graceMs === Infinity ? undefined : clock.deadline(graceMs, abort)
    await Promise.all(listeners.map((listener) => this.#closeOnce(listener)))
    streamCloser.dispose()
    deadline?.cancel()
  }

  #closeOnce(listener: Listener): Promise<void> {
    const closed = this.#draining.get(listener) ?? listener.close().finally(() => this.#draining.delete(listener))
    this.#draining.set(listener, closed)
    return closed
  }

  #connections(listeners = [...this.#listeners.values(), ...this.#draining.keys()]): OpenConnection[] {
    return listeners.flatMap(({ connections }) => connections.all())
  }
}
