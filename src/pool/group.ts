import type { Log } from '../telemetry/log.js'
import type { Dial } from './dial.js'
import { IdleLearner } from './idle-learner.js'
import type { Member } from './member.js'
import type { Poolable } from './types.js'

/** Where a pool says what it has learned, and in whose name. */
export interface Notices {
  log: Log
  upstream: string
}

/** The connections to one endpoint. */
export class Group<C extends Poolable> {
  /** Those that can take another lease. The last was freed last and is taken first, so that the rest can age out. */
  readonly spare: Member<C>[] = []
  readonly dials = new Set<Dial<C>>()
  readonly learner: IdleLearner
  /** The places that it takes up: counted connections and dials. */
  size = 0
  /** Set once no connection to it may be used again. */
  drained = false

  constructor(target: string, { log, upstream }: Notices) {
    this.learner = new IdleLearner((idleLimitMs, closesAt) => {
      if (closesAt === undefined) log.info({ upstream, target }, 'idle limit forgotten')
      else log.info({ upstream, target, closesAfterMs: Math.round(closesAt), idleLimitMs }, 'idle limit learned')
    })
  }
}
