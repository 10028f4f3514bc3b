import type { Handler, Interceptor } from '../http/messages.js'
import type { UpstreamHandle } from '../interceptors/context.js'
import type { InterceptorSettings } from '../interceptors/list.js'
import type { RateCounter } from '../interceptors/rate-limit/counter.js'
import type { SecretRules } from '../interceptors/secret-rules.js'
import type { Tracing } from '../telemetry/tracing/types.js'
import type { Dependencies } from '../upstream/upstream.js'
import type { ResourceRegistry } from './resource-registry.js'

/** One step of a chain. */
export interface Link {
  /** The setting that puts it there. A link that only the chain itself needs has none. */
  name: string | undefined
  /** `undefined` when it is not configured. */
  run: Interceptor | undefined
  /** What `explain` does with it: runs it, skips it, or runs the stand-in that this function makes. */
  dryRun: 'run' | 'skip' | (() => Interceptor)
  /** What `explain` tells the user that it took for granted. */
  assumption?: string | undefined
  /** Its item of `interceptors`, if it is one. */
  item?: InterceptorSettings
}

export type PresentLink = Link & { run: Interceptor }

/** What building the chains of one config needs. */
export interface BuildContext extends Dependencies {
  resources: ResourceRegistry
  /** The config's upstreams, by name. */
  upstreams: ReadonlyMap<string, UpstreamHandle>
  /** Replaces the in-process counter: with workers, the primary counts. */
  rateCounter?: RateCounter | undefined
  sharedRateCounter?: RateCounter | undefined
  tracing?: Tracing | undefined
  /** Whether this config has `tracing`. */
  isTraced?: boolean
  /** What the whole config shows to be secret. Without it, each chain judges by its own settings. */
  secrets?: (() => SecretRules) | undefined
  /** Whether a route puts an interceptor that may refuse clients in front of this upstream. */
  isGuardedByRoute?: ((upstream: string) => boolean) | undefined
  /** Overrides how a chain is composed: `explain` records the links, and keeps them off the network. */
  composeWith?: ((links: PresentLink[], end: Handler) => Handler) | undefined
}

/** What an upstream may hold of the context. It outlives its config, and must not keep all of that in memory. */
export function dependenciesOf(context: BuildContext): Dependencies {
  const { resources, upstreams, secrets, isGuardedByRoute, ...dependencies } = context
  return dependencies
}
