import { GatewayError } from './gateway-error.js'
import type { HeaderList } from './header-list.js'

/** Where a body's bytes come from. */
export interface BodySource {
  /** The body has room. Called on the first read, and again whenever a `push` had returned false. */
  pull(): void
  /** Nobody wants the rest. */
  cancel(reason: GatewayError | undefined): void
}

/** Where a body's bytes go. It gets exactly one of `end` and `fail`, unless it cancels first. */
export interface BodySink {
  /** Returns false to get no more until it calls the body's `resume`. */
  write(chunk: Buffer): boolean
  end(trailers: HeaderList | undefined): void
  fail(error: GatewayError): void
}

/** How much may wait for a reader before the source is told to pause. */
const HIGH_WATER_MARK = 64 * 1024

/**
 * A message body: a one-way channel with backpressure from one source to one sink. It is not a Node stream because
 * a stream per message costs more than the rest of a small request; `body-streams.ts` converts both ways.
 */
export class Body {
  /** The size in bytes, when it is known beforehand. */
  readonly length: number | undefined
  /** Known once the body has ended. */
  trailers: HeaderList | undefined
  /**
   * A reader that is done with a chunk, and has shown it to nobody, may hand it back here to be overwritten.
   * @internal
   */
  recycle: ((chunk: Buffer) => void) | undefined

  /** Unset once nothing more will come from it. */
  #source: BodySource | undefined
  #sink: BodySink | undefined
  #queue: Buffer[] = []
  #queued = 0
  #received = 0
  #maxSize = Infinity
  #sourceWaits = true
  #sinkWaits = false
  #flowing = false
  #ended = false
  #touched = false
  #error: GatewayError | undefined
  #onSettled: (() => void) | undefined

  constructor(source: BodySource | undefined, length?: number) {
    this.#source = source
    this.length = length
  }

  static of(content: Buffer | string, trailers?: HeaderList): Body {
    const bytes = typeof content === 'string' ? Buffer.from(content) : content
    const body = new Body(undefined, trailers === undefined ? bytes.length : undefined)
    if (bytes.length > 0) body.#queue.push(bytes)
    body.#queued = body.#received = bytes.length
    body.#ended = true
    body.trailers = trailers
    return body
  }

  // The source's side

  /** Returns false when the source should wait for `pull`. */
  push(chunk: Buffer): boolean {
    if (this.#source === undefined) return true
    this.#received += chunk.length
    if (this.#received > this.#maxSize) {
      this.#abort(this.#tooLarge())
      return true
    }
    if (chunk.length > 0) {
      this.#queue.push(chunk)
      this.#queued += chunk.length
      this.#flush()
    }
    this.#sourceWaits = this.#sinkWaits || this.#queued >= HIGH_WATER_MARK
    return !this.#sourceWaits
  }

  end(trailers?: HeaderList): void {
    if (this.#source === undefined) return
    this.#ended = true
    this.trailers = trailers
    this.#settle()
    this.#flush()
  }

  fail(error: GatewayError): void {
    if (this.#source === undefined) return
    this.#error = error
    this.#settle()
    this.#flush()
  }

  // The reader's side

  /** Why the body broke, if it did. */
  get error(): GatewayError | undefined {
    return this.#error
  }

  /** Whether a reader has taken or refused any of it. An untouched body can still be sent somewhere else. */
  get touched(): boolean {
    return this.#touched
  }

  /** Whether a reader is waiting for more that is still to come. */
  get isBeingRead(): boolean {
    return this.#sink !== undefined && this.#source !== undefined
  }

  /** Whether a reader would get something right now. */
  get ready(): boolean {
    return this.#queued > 0 || this.#source === undefined
  }

  /** Fails with `body_too_large` beyond `maxSize` bytes: at once if that is known now, else when they come. */
  limit(maxSize: number): void {
    this.#maxSize = maxSize
    if ((this.length ?? this.#received) <= maxSize) return
    this.#queue = []
    this.#queued = 0
    this.#ended = false
    // Set here, as a body that had ended takes no failure from its source.
    this.#error = this.#tooLarge()
    this.#abort(this.#error)
  }

  /** The whole content, if all of it is here already. It stays in the body. */
  peek(): Buffer | undefined {
    if (this.#touched) return undefined
    this.#pull()
    if (!this.#ended) return undefined
    // The caller may keep it.
    this.recycle = undefined
    if (this.#queue.length !== 1) this.#queue = [Buffer.concat(this.#queue, this.#queued)]
    return this.#queue[0]
  }

  /** Sends the content to `sink`, starting before this returns. */
  pipe(sink: BodySink): void {
    if (this.#touched) throw new Error('A body can be read only once')
    this.#touched = true
    this.#sink = sink
    this.resume()
  }

  resume(): void {
    this.#sinkWaits = false
    this.#flush()
    if (!this.#sinkWaits) this.#pull()
  }

  /** Drops what is left. The sink, if there is one, hears nothing more. */
  cancel(reason?: GatewayError): void {
    this.#touched = true
    this.#sink = undefined
    this.#queue = []
    this.#queued = 0
    const source = this.#source
    this.#settle()
    source?.cancel(reason)
  }

  /** Calls back once the source has nothing more to do: it ended, failed or was cancelled. */
  whenSettled(callback: () => void): void {
    const earlier = this.#onSettled
    if (this.#source === undefined) callback()
    else if (earlier === undefined) this.#onSettled = callback
    else {
      this.#onSettled = () => {
        earlier()
        callback()
      }
    }
  }

  #pull(): void {
    if (!this.#sourceWaits || this.#queued >= HIGH_WATER_MARK) return
    this.#sourceWaits = false
    this.#source?.pull()
  }

  #flush(): void {
    // A sink may resume, or make the source push, from inside its `write`.
    if (this.#flowing || this.#sink === undefined) return
    this.#flowing = true
    while (this.#sink !== undefined && !this.#sinkWaits && this.#queue.length > 0) {
      const chunk = this.#queue.shift() as Buffer
      this.#queued -= chunk.length
      if (!this.#sink.write(chunk)) this.#sinkWaits = true
    }
    this.#flowing = false

    const sink = this.#sink
    if (this.#error !== undefined) {
      this.#sink = undefined
      sink?.fail(this.#error)
    } else if (this.#ended && this.#queue.length === 0) {
      this.#sink = undefined
      sink?.end(this.trailers)
    }
  }

  #abort(error: GatewayError): void {
    const source = this.#source
    this.fail(error)
    source?.cancel(error)
  }

  #settle(): void {
    const callback = this.#onSettled
    this.#source = this.#onSettled = undefined
    callback?.()
  }

  #tooLarge(): GatewayError {
    return new GatewayError('body_too_large', { detail: `The request body is larger than ${this.#maxSize} bytes.` })
  }
}
