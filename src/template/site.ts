import type { RateCounter } from '../interceptors/rate-limit/counter.js'
import type { Neighbour } from '../interceptors/tools.js'
import type { Surroundings } from '../upstream/upstream.js'
import type { LastingState } from './lasting-state.js'

/** What all the chains of one config have around them. */
export interface Site extends Surroundings {
  state: LastingState
  /** The config's upstreams, by name. */
  neighbours: ReadonlyMap<string, Neighbour>
  /** In place of the one that counts in this process. */
  rateCounter?: RateCounter | undefined
  sharedRateCounter?: RateCounter | undefined
}
