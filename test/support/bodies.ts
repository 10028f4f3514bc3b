import { Body } from '../../src/http/body.js'
import type { GatewayError } from '../../src/http/gateway-error.js'
import type { HeaderList } from '../../src/http/header-list.js'

/** A body that the test feeds, with a record of what its source was told. */
export function openBody(length?: number) {
  const source = { pulls: 0, cancels: [] as (GatewayError | undefined)[] }
  const body = new Body({ pull: () => source.pulls++, cancel: (reason) => source.cancels.push(reason) }, length)
  return { body, source, push: (text: string) => body.push(Buffer.from(text)) }
}

/** Starts to read a body. Set `full` to push back. */
export function reading(body: Body | undefined, full = false) {
  const seen = {
    full,
    text: '',
    ends: 0,
    trailers: undefined as HeaderList | undefined,
    errors: [] as GatewayError[],
  }
  body?.pipe({
    write(chunk) {
      seen.text += chunk.toString('latin1')
      return !seen.full
    },
    end(trailers) {
      seen.ends++
      seen.trailers = trailers
    },
    fail: (error) => seen.errors.push(error),
  })
  return seen
}

export async function bytesOf(body: Body | undefined): Promise<Buffer> {
  const chunks: Buffer[] = []
  if (body !== undefined) await new Promise((end, fail) => body.pipe({ write: (c) => chunks.push(c) > 0, end, fail }))
  return Buffer.concat(chunks)
}

export const textOf = async (body: Body | undefined): Promise<string> => (await bytesOf(body)).toString()
