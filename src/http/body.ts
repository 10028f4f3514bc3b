import { GatewayError } from './gateway-error.js'
import type { HeaderList } from './header-list.js'

/** Where a body's bytes come from. */
export interface BodySource {
  /** Asks for more bytes. Called on the first read, and when there is room again after a `push` returned false. */
  pull(): void
  /** The reader does not want the rest of the body. */
  cancel(reason: GatewayError | undefined): void
}

/** Where a body's bytes go. It gets exactly one of `end` and `fail`, unless it cancels first. */
export interface BodySink {
  /** Returns false to pause the body until the sink calls `resume`. Other bodies may share `chunk`: do not change it. */
  write(chunk: Buffer): boolean
  end(trailers: HeaderList | undefined): void
  fail(error: GatewayError): void
}

/** How many bytes may be queued before the source is told to pause. */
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
   * Returns a chunk's memory to the source for reuse. Only for a reader that knows nobody else refers to the chunk.
   * @internal
   */
  recycle: ((chunk: Buffer) => void) | undefined

  /** Unset once the body has ended, failed or been cancelled. */
  #source: BodySource | undefined
  #sink: BodySink | undefined
  #queue: Buffer[] = []
  #queued = 0
  #received = 0
  #maxSize = Infinity
  #sourcePaused = true
  #sinkPaused = false
  #flowing = false
  #ended = false
  #touched = false
  #error: GatewayError | undefined
  #onSettled: (() => void) | undefined
  #observer: ((chunk: Buffer) => void) | undefined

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
      this.#observer?.(chunk)
      this.#queue.push(chunk)
      this.#queued += chunk.length
      this.#flush()
    }
    this.#sourcePaused = this.#sinkPaused || this.#queued >= HIGH_WATER_MARK
    return !this.#sourcePaused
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

  /** Why the body failed, if it did. */
  get error(): GatewayError | undefined {
    return this.#error
  }

  /** Whether the body has been piped or cancelled. An untouched body can still be sent somewhere else. */
  get touched(): boolean {
    return this.#touched
  }

  /** Whether a sink is attached and the source has not finished. */
  get isBeingRead(): boolean {
    return this.#sink !== undefined && this.#source !== undefined
  }

  /** Whether a reader would get bytes, the end or an error without waiting. */
  get ready(): boolean {
    return this.#queued > 0 || this.#source === undefined
  }

  /**
   * Fails the body with `body_too_large` beyond `maxSize` bytes: at once if the size is known, else when they arrive.
   */
  limit(maxSize: number): void {
    this.#maxSize = maxSize
    if ((this.length ?? this.#received) <= maxSize) return
    this.#queue = []
    this.#queued = 0
    this.#ended = false
    // Set directly, because `fail` does nothing to a body that has ended.
    this.#error = this.#tooLarge()
    this.#abort(this.#error)
  }

  /** The whole content, if all of it has arrived. The body is not consumed. */
  peek(): Buffer | undefined {
    if (this.#touched) return undefined
    this.#pull()
    if (!this.#ended) return undefined
    // The caller may keep the buffer, so it must not be reused.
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
    this.#sinkPaused = false
    this.#flush()
    if (!this.#sinkPaused) this.#pull()
  }

  /** Discards the rest of the body. The sink gets no further call. */
  cancel(reason?: GatewayError): void {
    this.#touched = true
    this.#sink = undefined
    this.#queue = []
    this.#queued = 0
    const source = this.#source
    this.#settle()
    source?.cancel(reason)
  }

  /**
   * Whether all of the content has arrived.
   * @internal
   */
  get hasEnded(): boolean {
    return this.#ended
  }

  /**
   * Shows `observer` each unread chunk, and each that arrives later, without reading the body. It replaces an earlier one.
   * @internal
   */
  observe(observer: (chunk: Buffer) => void): void {
    this.#observer = observer
    for (const chunk of this.#queue) observer(chunk)
  }

  /** Calls back once the source has ended, failed or been cancelled. */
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
    if (!this.#sourcePaused || this.#queued >= HIGH_WATER_MARK) return
    this.#sourcePaused = false
    this.#source?.pull()
  }

  #flush(): void {
    // A sink may resume, or make the source push, from inside its `write`.
    if (this.#flowing || this.#sink === undefined) return
    this.#flowing = true
    while (this.#sink !== undefined && !this.#sinkPaused && this.#queue.length > 0) {
      const chunk = this.#queue.shift() as Buffer
      this.#queued -= chunk.length
      if (!this.#sink.write(chunk)) this.#sinkPaused = true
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
