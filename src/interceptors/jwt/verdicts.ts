import { LRUCache } from 'lru-cache'

/** What is known of a token that was accepted. */
export interface Verdict {
  /** As JSON, so that each request gets objects of its own, and so that their size is known. */
  claims: string
  /** `nbf` and `exp`, in seconds since 1970. */
  notBefore: number
  expiresAt: number
  /** The version of the key set that it was verified with, if the keys come from a URL. */
  keysVersion: string | undefined
}

/** With the overhead, this also bounds the number of verdicts: to 32,768. */
const MAX_BYTES = 16 * 1024 * 1024
/** Estimated heap overhead of a verdict, in bytes. */
const OVERHEAD = 512
/** The end of a signature tells tokens apart, and costs far less to hash than the whole token. */
const KEY_LENGTH = 32

/** One store for the process, so that the bound holds however many `jwt`s a config has. */
const store = new LRUCache<string, { token: string; verdict: Verdict }>({
  maxSize: MAX_BYTES,
  // A character of the claims may take two bytes.
  sizeCalculation: ({ token, verdict }) => OVERHEAD + token.length + 2 * verdict.claims.length,
})
let owners = 0

/** The tokens that one verifier has accepted. The least recently used are forgotten first. */
export class Verdicts {
  /** Begins each key, so that no verifier finds another's verdicts. */
  readonly #owner = `${owners++} `

  get(token: string): Verdict | undefined {
    const entry = store.get(this.#keyOf(token))
    return entry?.token === token ? entry.verdict : undefined
  }

  set(token: string, verdict: Verdict): void {
    // A slice of a string keeps all of it alive, and a token may be a small part of a long `Cookie`.
    const copy = Buffer.from(token, 'latin1').toString('latin1')
    store.set(this.#keyOf(copy), { token: copy, verdict })
  }

  delete(token: string): void {
    store.delete(this.#keyOf(token))
  }

  #keyOf(token: string): string {
    return this.#owner + token.slice(-KEY_LENGTH)
  }
}
