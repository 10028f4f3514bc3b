// The requests of RFC 8555. `acme-client` was not used: it has no ARI, shares one HTTP client with no timeout between
// all its users, and is no longer released.
import { createPrivateKey, createPublicKey } from 'node:crypto'
import { calculateJwkThumbprint, FlattenedSign, type JWK } from 'jose'
import { retryIfStale } from '../http/attempt-error.js'
import { Body } from '../http/body.js'
import { bufferBody } from '../http/body-buffer.js'
import { Cancellation } from '../http/cancellation.js'
import { GatewayError } from '../http/gateway-error.js'
import { HeaderList } from '../http/header-list.js'
import { createRequest, type Handler } from '../http/messages.js'
import { parseRetryAfter } from '../http/retry-after.js'
import { silentLog } from '../telemetry/log.js'
import { describeFailedCall } from '../upstream/json-call.js'
import { endpointSettings } from '../upstream/settings.js'
import { type Dependencies, Upstream } from '../upstream/upstream.js'
import { type AcmeSettings, isSecureUrl } from './settings.js'

const MAX_ANSWER_SIZE = 1024 * 1024
const REQUEST_TIMEOUT_MS = 30_000
/** An authority may refuse any nonce, and sends a new one with the refusal (RFC 8555, 6.5). */
const MAX_NONCES = 10
const MAX_DETAIL = 500

export interface Directory {
  newNonce: string
  newAccount: string
  newOrder: string
  renewalInfo?: string
  meta?: { externalAccountRequired?: boolean }
}

/** RFC 8555, 6.7 */
export interface Problem {
  type?: string
  detail?: string
  subproblems?: Problem[]
}

export interface Answer<T> {
  /** Empty if the body is not a JSON object. */
  json: Partial<T>
  text: string
  location: string | undefined
  retryAfterMs: number | undefined
}

/** Who signs a request. Only the request that registers a key has no `url`. */
export interface Signer {
  key: string
  url?: string | undefined
}

/** A refusal by the authority. */
export class AcmeError extends Error {
  /** The last part of the problem's type, such as `badNonce`. */
  readonly type: string | undefined

  constructor(
    what: string,
    problem: Problem,
    readonly status?: number,
    readonly retryAfterMs?: number,
  ) {
    const type = typeof problem.type === 'string' ? problem.type.split(':').at(-1) : undefined
    const details = [problem, problem.subproblems].flat().map((each) => each?.detail)
    super([what, type, ...details].filter(Boolean).join(': ').slice(0, MAX_DETAIL))
    this.type = type
  }
}

/** One conversation with an authority. Its connections last until `close`, as the next one may be weeks away. */
export class AcmeClient {
  readonly #settings: AcmeSettings
  readonly #dependencies: Dependencies
  readonly #signal: AbortSignal
  readonly #origins = new Map<string, { upstream: Upstream; send: Handler }>()
  #directory: Promise<Directory> | undefined
  #nonce: string | undefined

  constructor(settings: AcmeSettings, dependencies: Dependencies, signal: AbortSignal) {
    this.#settings = settings
    this.#dependencies = dependencies
    this.#signal = signal
  }

  directory(): Promise<Directory> {
    this.#directory ??= this.get<Directory>(this.#settings.directory).then(({ json }) => {
      if (json.newNonce && json.newAccount && json.newOrder) return json as Directory
      throw new Error('acme.directory does not lead to an ACME directory')
    })
    return this.#directory
  }

  get<T>(url: string): Promise<Answer<T>> {
    return this.#send('GET', url)
  }

  /** Without a payload this is a POST-as-GET (RFC 8555, 6.3). */
  async post<T>(url: string, signer: Signer, payload?: object): Promise<Answer<T>> {
    const who = signer.url === undefined ? { jwk: publicJwk(signer.key) } : { kid: signer.url }
    for (let tries = 1; ; tries++) {
      if (this.#nonce === undefined) await this.#send('HEAD', (await this.directory()).newNonce)
      const header = { alg: 'ES256', nonce: this.#nonce, url, ...who }
      this.#nonce = undefined
      const signed = await new FlattenedSign(Buffer.from(payload === undefined ? '' : JSON.stringify(payload)))
        .setProtectedHeader(header)
        .sign(createPrivateKey(signer.key))
      try {
        return await this.#send('POST', url, JSON.stringify(signed))
      } catch (error) {
        if (!(error instanceof AcmeError && error.type === 'badNonce' && tries < MAX_NONCES)) throw error
      }
    }
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#origins.values(), ({ upstream }) => upstream.close()))
  }

  async #send<T>(method: string, url: string, content?: string): Promise<Answer<T>> {
    if (!this.#mayFollow(url)) throw new Error('the authority gave a link that is not HTTPS')
    const { origin, pathname } = new URL(url)
    const { status, headers, text } = await this.#exchange(method, new URL(url), content).catch((error: unknown) => {
      this.#signal.throwIfAborted()
      throw new Error(describeFailedCall(origin, error))
    })
    this.#nonce = headers.get('replay-nonce') ?? this.#nonce
    const json = parseObject(text)
    const retryAfterMs = parseRetryAfter(headers)
    if (status >= 300) throw new AcmeError(`${origin}${pathname} answered ${status}`, json, status, retryAfterMs)
    const location = headers.get('location')
    return { json: json as Partial<T>, text, location: location && new URL(location, url).href, retryAfterMs }
  }

  /** Only an authority that is itself on loopback may link to plain HTTP there. */
  #mayFollow(link: string): boolean {
    if (!URL.canParse(link)) return false
    const url = new URL(link)
    return url.protocol === 'https:' || (isSecureUrl(url) && new URL(this.#settings.directory).protocol === 'http:')
  }

  async #exchange(
    method: string,
    { origin, pathname, search }: URL,
    content: string | undefined,
  ): Promise<{ status: number; headers: HeaderList; text: string }> {
    this.#signal.throwIfAborted()
    const cancellation = new Cancellation()
    const abort = (): void => cancellation.cancel(new GatewayError('shutting_down'))
    const expire = (): void => cancellation.cancel(new GatewayError('total_timeout'))
    const deadline = this.#dependencies.clock.deadline(REQUEST_TIMEOUT_MS, expire)
    this.#signal.addEventListener('abort', abort)
    const ask = (): ReturnType<Handler> => {
      const fields = HeaderList.from({ 'User-Agent': 'sluice' })
      if (content !== undefined) fields.set('Content-Type', 'application/jose+json')
      const request = createRequest(method, pathname + search, fields, content ? Body.of(content) : undefined)
      return this.#senderFor(origin)({ ...request, cancellation })
    }
    try {
      // The nonce keeps the authority from acting twice on a request that is repeated after a stale connection.
      const { status, headers, body } = await retryIfStale(ask)
      const buffered = body && (await bufferBody(body, MAX_ANSWER_SIZE))
      buffered?.body.cancel()
      return { status, headers, text: buffered?.bytes?.toString() ?? '' }
    } finally {
      deadline.cancel()
      this.#signal.removeEventListener('abort', abort)
    }
  }

  #senderFor(origin: string): Handler {
    const known = this.#origins.get(origin)
    if (known !== undefined) return known.send
    const { tls, proxy } = this.#settings
    const settings = { ...endpointSettings(origin), tls, proxy }
    // The log is silent, because the caller reports a failure with the certificate's name.
    const upstream = new Upstream(settings, { ...this.#dependencies, log: silentLog })
    const send = upstream.sender(settings.timeouts)
    this.#origins.set(origin, { upstream, send })
    return send
  }
}

export function publicJwk(key: string): JWK {
  return createPublicKey(key).export({ format: 'jwk' }) as JWK
}

/** RFC 8555, 8.1 */
export async function keyAuthorizationOf(token: string, accountKey: string): Promise<string> {
  return `${token}.${await calculateJwkThumbprint(publicJwk(accountKey))}`
}

function parseObject(text: string): object {
  try {
    return { ...JSON.parse(text) }
  } catch {
    return {}
  }
}
