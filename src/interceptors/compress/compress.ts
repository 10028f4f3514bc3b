import { codingRanker } from '../../http/accept-encoding.js'
import { Body } from '../../http/body.js'
import type { Requester } from '../../http/buffers/reservation.js'
import { Reservation } from '../../http/buffers/reservation.js'
import type { HeaderList } from '../../http/header-list.js'
import type { HttpResponse, Interceptor } from '../../http/messages.js'
import { addToVary } from '../../http/vary.js'
import type { Clock } from '../../time/clock.js'
import type { LateContext } from '../lazy-code.js'
import { CODINGS, Encoder } from './encoder.js'
import { forbidsTransform, isCompressible, markTransformed } from './fields.js'
import type { CompressSettings } from './settings.js'

type Encoding = CompressSettings['encodings'][number]

/** A complete body up to this size is compressed synchronously, and keeps a `Content-Length`. */
const SMALL_BODY = 32 * 1024

/** A compressor that has begun cannot be given up, so one begins only while this much of the budget, at most, is used. */
const BUDGET_SHARE = 1 / 2

export function createCompress({ encodings, minSize }: CompressSettings, { clock }: LateContext): Interceptor {
  const acceptedCodings = codingRanker(encodings)

  function negotiate(headers: HeaderList): Encoding | undefined {
    return forbidsTransform(headers) ? undefined : acceptedCodings(headers.get('accept-encoding'))[0]
  }

  /** Returns whether it replaced the body with a compressed one. */
  async function encode(
    request: Requester,
    response: HttpResponse,
    original: Body,
    encoding: Encoding,
  ): Promise<boolean> {
    if ((original.length ?? minSize) < minSize) return false
    const body = original.length === undefined ? await readAhead(original, minSize, clock) : original
    response.body = body
    const whole = (body.length ?? 0) > SMALL_BODY ? undefined : body.peek()
    if (whole !== undefined && whole.length < Math.max(minSize, 1)) return false
    const isSmall = whole !== undefined && whole.length <= SMALL_BODY && whole.length === (body.length ?? whole.length)
    const coding = CODINGS[encoding]
    if (isSmall && body.trailers === undefined) {
      response.body = Body.of(coding.whole(whole))
      return true
    }
    const memory = new Reservation(request)
    if (!memory.tryAdd(coding.footprint, BUDGET_SHARE)) return false
    response.body = new Encoder(body, coding, clock).output
    response.body.whenSettled(() => memory.release())
    return true
  }

  /** Whether a GET would be compressed, for a response to HEAD. An unknown length is assumed to be large enough. */
  function wouldEncode({ headers }: HttpResponse): boolean {
    return Number(headers.get('content-length') ?? Infinity) >= Math.max(minSize, 1)
  }

  return async (request, next) => {
    // Read before `next`, since later interceptors may change the request.
    const encoding = negotiate(request.headers)
    const clientTags = request.headers.get('if-none-match')
    const isHead = request.method === 'HEAD'
    const response = await next(request)
    if (!isCompressible(response)) return response
    const { status, headers, body } = response
    addToVary(headers, 'Accept-Encoding')
    if (encoding === undefined) return response
    if (status === 304) {
      if (!hasUncompressedCopy(clientTags, headers.get('etag'))) markTransformed(headers)
    } else if (body === undefined ? isHead && wouldEncode(response) : await encode(request, response, body, encoding)) {
      markTransformed(headers).set('content-encoding', encoding)
    }
    return response
  }
}

/**
 * A 304 updates the client's copy (RFC 9111, 4.3.4), so it may keep a strong entity tag only if that copy is
 * uncompressed.
 */
function hasUncompressedCopy(clientTags: string | undefined, tag: string | undefined): boolean {
  return tag !== undefined && clientTags?.includes(tag) === true && !clientTags.includes(`W/${tag}`)
}

/**
 * The response's head is held back during the read-ahead, so a stream that starts slowly must not delay it for long.
 */
const READ_AHEAD_TIMEOUT_MS = 100

/**
 * Waits until a body has delivered `size` bytes, has ended, or has taken too long. Returns a replacement body with the
 * same bytes from the start. Rejects if the body fails before that.
 */
export function readAhead(body: Body, size: number, clock: Clock): Promise<Body> {
  return new Promise((resolve, reject) => {
    const relay = new Body({ pull: () => body.resume(), cancel: (reason) => body.cancel(reason) })
    let missing = size
    const timer = clock.after(READ_AHEAD_TIMEOUT_MS, handOver)
    function handOver(): void {
      missing = 0
      timer.cancel()
      resolve(relay)
    }
    body.pipe({
      write(chunk) {
        const hasRoom = relay.push(chunk)
        missing -= chunk.length
        if (missing > 0) return true
        handOver()
        return hasRoom
      },
      end(trailers) {
        relay.end(trailers)
        handOver()
      },
      fail(error) {
        relay.fail(error)
        timer.cancel()
        reject(error)
      },
    })
  })
}
