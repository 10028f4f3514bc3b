import Negotiator from 'negotiator'
import { memoize } from './memoize.js'

/** The package's types lack the second argument, which breaks ties by our order and not by the client's. */
interface EncodingNegotiator {
  encodings(offers: string[], options: { preferred: string[] }): string[]
}

/** Clients send few different values, and short ones, so their rankings are remembered. */
const REMEMBERED = { maxEntries: 32, maxLength: 128 }

/** Gives, for a value of `Accept-Encoding`, those of `codings` that the client prefers to no coding, the best first. */
export function codingRanker<Coding extends string>(
  codings: readonly Coding[],
): (field: string | undefined) => readonly Coding[] {
  const offers = [...codings, 'identity']

  function rank(field: string): Coding[] {
    const negotiator: EncodingNegotiator = new Negotiator({ headers: { 'accept-encoding': field } })
    const ranked = negotiator.encodings(offers, { preferred: offers })
    return (ranked.includes('identity') ? ranked.slice(0, ranked.indexOf('identity')) : ranked) as Coding[]
  }

  const remembered = memoize(rank, REMEMBERED)
  return (field) => (field === undefined ? [] : remembered(field))
}
