import { Body, type BodySink, type BodySource } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { Alarm } from '../../time/alarm.js'
import type { Clock } from '../../time/clock.js'
import type { Coding } from './codings.js'
import { withoutDigests } from './fields.js'

/** How long the compressor may sit on input. A flush for each chunk would spoil the ratio of a chatty upstream. */
const HOLD_MS = 10

/** Compresses a body as it streams, no faster than the result is read. */
export class Encoder implements BodySource, BodySink {
  readonly output = new Body(this)
  readonly #input: Body
  readonly #coding: Coding
  readonly #clock: Clock
  readonly #flusher: Alarm
  /** Made at the first read, as it takes much memory. */
  #stream: ReturnType<Coding['stream']> | undefined
  #taken = 0

  constructor(input: Body, coding: Coding, clock: Clock) {
    this.#input = input
    this.#coding = coding
    this.#clock = clock
    this.#flusher = new Alarm(clock, () => this.#stream?.flush(coding.flush))
  }

  pull(): void {
    if (this.#stream === undefined) this.#begin()
    else this.#stream.resume()
  }

  cancel(reason: GatewayError | undefined): void {
    this.#flusher.dispose()
    this.#stream?.destroy()
    this.#input.cancel(reason)
  }

  write(chunk: Buffer): boolean {
    this.#taken += chunk.length
    this.#flusher.ringBy(this.#clock.now() + HOLD_MS)
    return this.#stream?.write(chunk) === true
  }

  end(): void {
    this.#flusher.dispose()
    // The server checks a length only where it sends one.
    if (this.#taken === (this.#input.length ?? this.#taken)) this.#stream?.end()
    else this.fail(new GatewayError('bad_response', { cause: 'The body does not have the length that was declared' }))
  }

  /** The compressed stream is left without its end, so that no decoder takes it for whole. */
  fail(error: GatewayError): void {
    this.cancel(error)
    this.output.fail(error)
  }

  #begin(): void {
    const stream = this.#coding.stream()
    this.#stream = stream
    stream
      .on('data', (chunk: Buffer) => this.output.push(chunk) || stream.pause())
      .on('drain', () => this.#input.resume())
      .on('end', () => this.output.end(this.#trailers()))
      .on('error', (error) => this.fail(GatewayError.from(error)))
    this.#input.pipe(this)
  }

  #trailers(): HeaderList | undefined {
    const { trailers } = this.#input
    return trailers && withoutDigests(trailers.clone())
  }
}
