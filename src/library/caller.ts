import { randomUUID } from 'node:crypto'
import type { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { suggestion } from '../config/suggest.js'
import type { Body } from '../http/body.js'
import type { Cancellation } from '../http/cancellation.js'
import { GatewayError } from '../http/gateway-error.js'
import { createRequest, discard, type Handler, type HttpRequest, type HttpResponse } from '../http/messages.js'
import type { Clock } from '../time/clock.js'
import { followSignal, unlessCancelled } from './abort.js'
import { Activity } from './activity.js'
import { Addressing } from './address.js'
import { Engine } from './engine.js'
import { badCall, statusError } from './errors.js'
import { closeStreamsIn, methodOf, RequestWriter } from './request-writer.js'
import { type Reading, ResponseReader, readingOf } from './response-reader.js'
import type { ResolvedSettings } from './settings.js'
import type { CallRequest, Extractor } from './types.js'

const KEYS = ['method', 'uri', 'variables', 'body', 'headers', 'contentType', 'as', 'schema', 'signal', 'timeouts']

/** The life of each call: from values to a request, through the chain, and from the response to a value. */
export class Caller {
  readonly addressing: Addressing
  readonly #settings: ResolvedSettings
  readonly #clock: Clock
  readonly #engine: Engine
  readonly #writer: RequestWriter
  readonly #activity: Activity
  /** The calls that have returned a stream which is still open. */
  readonly #streaming = new Set<HttpRequest>()
  #closed: Promise<void> | undefined

  constructor(settings: ResolvedSettings, clock: Clock) {
    this.#settings = settings
    this.#clock = clock
    this.#engine = new Engine(settings, clock)
    this.#writer = new RequestWriter(settings.converters, settings.upstream.headers.request)
    this.#activity = new Activity(clock)
    this.addressing = new Addressing(this.#engine.baseUrls, settings.arrayFormat)
  }

  async execute<T>(call: CallRequest, extractor: Extractor<T>): Promise<T> {
    try {
      if (this.#closed !== undefined) throw closed()
      checkShape(call, extractor)
      return await this.#activity.during(this.#run(call, extractor))
    } catch (error) {
      closeStreamsIn(call?.body)
      throw error
    }
  }

  close(): Promise<void> {
    this.#closed ??= this.#activity.during(this.#finish())
    return this.#closed
  }

  async #run<T>(call: CallRequest, extractor: Extractor<T>): Promise<T> {
    // All that can be wrong with a call is found before anything is sent.
    const method = methodOf(call)
    const { target, url } = this.addressing.resolve(call.uri, call.variables)
    const reading = readingOf(call, this.#settings.converters)
    const chain = this.#engine.chainFor(call.timeouts)
    const request = createRequest(method, target, this.#writer.headers(method, call, reading.reader))
    request.context.requestId = randomUUID()
    const { cancellation } = request
    const unfollow = followSignal(call.signal, cancellation)

    let reader: ResponseReader | undefined
    let upload: Body | undefined
    const end = (): void => {
      unfollow()
      this.#streaming.delete(request)
      abandon(upload, cancellation)
    }
    try {
      upload = request.body = await this.#writer.body(call, request.headers)
      const response = await unlessCancelled(this.#send(request, chain), cancellation, discard)
      reader = this.#open(response, reading)
      const label = `${method} ${new URL(url).pathname}`
      const result = await unlessCancelled(this.#extract(reader, extractor, label), cancellation)
      const finishUpload = async (): Promise<void> => {
        if (response.status < 300) await unlessCancelled(sent(upload), cancellation)
      }
      if (call.as === 'stream' && reader.stream !== undefined) {
        void this.#handOver(reader.stream, request).then(finishUpload).then(end, end)
        return result
      }
      await reader.release(this.#clock)
      await finishUpload()
      end()
      return result
    } catch (error) {
      await reader?.release(this.#clock)
      end()
      throw error
    }
  }

  async #send(request: HttpRequest, chain: Handler): Promise<HttpResponse> {
    try {
      await this.#engine.start()
      request.cancellation.throwIfCancelled()
      return await chain(request)
    } catch (thrown) {
      throw GatewayError.from(thrown)
    }
  }

  /** The chain renders a failure as a response. It stays one only if an `errors` rule made a fallback of it. */
  #open(response: HttpResponse, reading: Reading): ResponseReader {
    try {
      if (response.error !== undefined && response.status >= 400) throw response.error
      return new ResponseReader(response, reading, this.#settings)
    } catch (thrown) {
      discard(response)
      throw GatewayError.from(thrown)
    }
  }

  async #extract<T>(reader: ResponseReader, extractor: Extractor<T>, label: string): Promise<T> {
    const { status, headers } = reader
    await this.#settings.errorHandler(reader, async () => {
      if (status >= 400) throw statusError(label, { status, headers, body: await reader.readLeniently() })
    })
    return extractor(reader)
  }

  /** The call lasts as long as its stream. A failure is for the stream's reader, and does not end the process. */
  #handOver(stream: Readable, request: HttpRequest): Promise<void> {
    this.#streaming.add(request)
    request.cancellation.subscribe((reason) => stream.destroy(reason))
    return finished(stream)
  }

  async #finish(): Promise<void> {
    await this.#activity.settled()
    for (const { cancellation } of this.#streaming) cancellation.cancel(closed())
    await this.#engine.close()
  }
}

function closed(): GatewayError {
  return new GatewayError('shutting_down', { detail: 'The template is closed.' })
}

function checkShape(call: CallRequest, extractor: unknown): void {
  if (typeof call !== 'object' || call === null) throw badCall("The request must be a mapping, such as { uri: '/' }.")
  if (typeof extractor !== 'function') throw badCall('The extractor must be a function.')
  const unknown = Object.keys(call).find((key) => !KEYS.includes(key))
  if (unknown !== undefined) throw badCall(`There is no option ${unknown}; ${suggestion(unknown, KEYS)}`)
}

/** An upstream may say yes first and read afterwards: the call has not succeeded until the body is out. */
async function sent(upload: Body | undefined): Promise<void> {
  if (upload?.isBeingRead) await new Promise<void>((resolve) => upload.whenSettled(resolve))
  if (upload?.error !== undefined) throw upload.error
}

/** Stops a body that is unsent or still coming. The last bytes of one that has ended may be on their way, and go on. */
function abandon(upload: Body | undefined, cancellation: Cancellation): void {
  if (upload === undefined || (upload.touched && !upload.isBeingRead)) return
  if (upload.touched) cancellation.cancel(new GatewayError('client_closed'))
  upload.cancel()
}
