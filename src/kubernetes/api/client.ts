// The three calls that a controller needs. `@kubernetes/client-node` was not used: its current version does not load
// on Node 20, and the one before takes some 60 MB of memory to import.
import { StringDecoder } from 'node:string_decoder'
import { isDeepStrictEqual } from 'node:util'
import { retryIfStale } from '../../http/attempt-error.js'
import { Body } from '../../http/body.js'
import { toReadable } from '../../http/body-streams.js'
import { Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import { HeaderList } from '../../http/header-list.js'
import { createRequest, type Handler } from '../../http/messages.js'
import { silentLog } from '../../telemetry/log.js'
import type { Clock } from '../../time/clock.js'
import { describeFailedCall } from '../../upstream/json-call.js'
import { endpointSettings } from '../../upstream/settings.js'
import { Upstream } from '../../upstream/upstream.js'
import { type Credentials, readCredentials } from './credentials.js'

/** The kubelet replaces a Pod's token long before it expires. Kubernetes' own client also reads it once a minute. */
const REREAD_MS = 60_000
/** The server is asked to end each watch within this time, so a longer silence means that the connection is dead. */
const WATCH_SECONDS = 60
const SILENCE_MS = (WATCH_SECONDS + 15) * 1000
const MAX_HEADER_SIZE = 64 * 1024
const MAX_MESSAGE = 500

/** A refusal by the API server, as a response or as an event of a watch. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: unknown,
  ) {
    super(`the API server answered ${status}${typeof message === 'string' ? `: ${message.slice(0, MAX_MESSAGE)}` : ''}`)
  }
}

export function isRefusal(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status)
}

export interface WatchEvent<T> {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'
  object: T
}

type Query = Record<string, string | undefined>

export class ApiClient {
  readonly #kubeconfig: string | undefined
  readonly #clock: Clock
  #credentials: Credentials
  #connection: { upstream: Upstream; send: Handler }
  #rereadAt: number

  /** Rejects if the credentials cannot be read. It does not call the server yet. */
  static async open(kubeconfig: string | undefined, clock: Clock): Promise<ApiClient> {
    return new ApiClient(kubeconfig, await readCredentials(kubeconfig), clock)
  }

  private constructor(kubeconfig: string | undefined, credentials: Credentials, clock: Clock) {
    this.#kubeconfig = kubeconfig
    this.#clock = clock
    this.#credentials = credentials
    this.#connection = this.#connect(credentials)
    this.#rereadAt = clock.now() + REREAD_MS
  }

  /** The namespace that is meant where none is named. */
  get namespace(): string {
    return this.#credentials.namespace
  }

  async get<T>(path: string, query: Query, signal: AbortSignal): Promise<T> {
    return JSON.parse(await joined(this.#call('GET', withQuery(path, query), signal)))
  }

  /** Sends a JSON merge patch, and gives the object as it was stored. */
  async patch<T>(path: string, patch: object, signal: AbortSignal): Promise<T> {
    const target = withQuery(path, { fieldManager: 'sluice' })
    return JSON.parse(await joined(this.#call('PATCH', target, signal, JSON.stringify(patch))))
  }

  /** Yields the events, until the server ends the watch. */
  async *watch<T>(path: string, query: Query, signal: AbortSignal): AsyncGenerator<WatchEvent<T>> {
    // At random, so that the watches of all replicas do not come back at once.
    const timeoutSeconds = String(Math.ceil(WATCH_SECONDS * (1 - Math.random() / 4)))
    const target = withQuery(path, { ...query, watch: 'true', allowWatchBookmarks: 'true', timeoutSeconds })
    let unfinished = ''
    for await (const text of this.#call('GET', target, signal)) {
      const lines = text.split('\n')
      lines[0] = unfinished + lines[0]
      unfinished = lines.pop() as string
      for (const line of lines) {
        if (line === '') continue
        const event = JSON.parse(line)
        if (event.type === 'ERROR') throw new ApiError(event.object?.code, event.object?.message)
        yield event
      }
    }
  }

  /** Resolves when the calls under way have ended, which their signals bring about. */
  close(): Promise<void> {
    return this.#connection.upstream.close()
  }

  /** Yields the text of a successful response as it arrives. */
  async *#call(method: string, target: string, signal: AbortSignal, content?: string): AsyncGenerator<string> {
    if (this.#clock.now() >= this.#rereadAt) await this.#reread(signal)
    signal.throwIfAborted()
    const cancellation = new Cancellation()
    const abort = (): void => cancellation.cancel(new GatewayError('shutting_down'))
    signal.addEventListener('abort', abort)
    const ask = (): ReturnType<Handler> => {
      const { token } = this.#credentials
      const headers = HeaderList.from({ 'User-Agent': 'sluice', Accept: 'application/json' })
      if (token !== undefined) headers.set('Authorization', `Bearer ${token}`)
      if (content !== undefined) headers.set('Content-Type', 'application/merge-patch+json')
      const request = createRequest(method, target, headers, content === undefined ? undefined : Body.of(content))
      return this.#connection.send({ ...request, cancellation })
    }
    try {
      // A patch carries the object's version, so it cannot be applied twice.
      const { status, body } = await retryIfStale(ask)
      if (status >= 300) throw new ApiError(status, messageIn(await joined(textOf(body))))
      yield* textOf(body)
    } catch (error) {
      // The token or the certificates may have been replaced.
      if (!(error instanceof ApiError) || error.status === 401) this.#rereadAt = 0
      throw error instanceof ApiError ? error : new Error(describeFailedCall(this.#credentials.server, error))
    } finally {
      signal.removeEventListener('abort', abort)
    }
  }

  async #reread(signal: AbortSignal): Promise<void> {
    // While a file is being replaced it may be missing, and what was read before is the best that there is.
    const next = await readCredentials(this.#kubeconfig).catch(() => this.#credentials)
    const { server, tls } = this.#credentials
    if (!signal.aborted && (next.server !== server || !isDeepStrictEqual(next.tls, tls))) {
      const previous = this.#connection
      this.#connection = this.#connect(next)
      void previous.upstream.close()
    }
    this.#credentials = next
    this.#rereadAt = this.#clock.now() + REREAD_MS
  }

  #connect({ server, tls }: Credentials): { upstream: Upstream; send: Handler } {
    const defaults = endpointSettings(server)
    const settings = { ...defaults, tls: { ...defaults.tls, ...tls }, ejection: 'off' as const }
    // The log is silent, because the caller reports a failure with what it was doing.
    const upstream = new Upstream(settings, { clock: this.#clock, log: silentLog, maxHeaderSize: MAX_HEADER_SIZE })
    return { upstream, send: upstream.sender({ ...defaults.timeouts, read: SILENCE_MS }) }
  }
}

function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return `${path}?${new URLSearchParams(given)}`
}

async function* textOf(body: Body | undefined): AsyncGenerator<string> {
  if (body === undefined) return
  const decoder = new StringDecoder()
  for await (const chunk of toReadable(body)) yield decoder.write(chunk)
}

async function joined(parts: AsyncIterable<string>): Promise<string> {
  let text = ''
  for await (const part of parts) text += part
  return text
}

/** The API server refuses with a Status object. A proxy in front of it may not. */
function messageIn(text: string): unknown {
  try {
    return JSON.parse(text).message
  } catch {
    return undefined
  }
}
