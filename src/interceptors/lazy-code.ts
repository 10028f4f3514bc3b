import type { Interceptor } from '../http/messages.js'
import type { InterceptorContext, Placement, Resource } from './context.js'

/** What code gets that may start after its config has gone live. A pool must be claimed before that. */
export type LateContext = Omit<InterceptorContext, 'clientFor' | 'keep'> & {
  /** As in `InterceptorContext`, but of a resource's methods only `close` is called. */
  keep<T extends object>(create: () => T & Pick<Resource, 'close'>): T
}

/**
 * A feature's code, which is imported only for a config that uses it. Chains are built synchronously, so the import is
 * awaited afterwards, when the config is prepared.
 */
export class LazyCode<Code> {
  readonly #import: () => Promise<Code>
  #code: Code | undefined

  constructor(importCode: () => Promise<Code>) {
    this.#import = importCode
  }

  readonly prepare = async (): Promise<void> => {
    this.#code ??= await this.#import()
  }

  /** The handler or interceptor that `create` gives. Unless the code is there already, its first call creates it. */
  defer<Args extends unknown[], Result>(
    create: (code: Code) => (...args: Args) => Promise<Result>,
  ): (...args: Args) => Promise<Result> {
    if (this.#code !== undefined) return create(this.#code)
    let run: ((...args: Args) => Promise<Result>) | undefined
    const first = async (...args: Args): Promise<Result> => {
      // A dry run prepares nothing.
      if (this.#code === undefined) await this.prepare()
      run ??= create(this.#code as Code)
      return run(...args)
    }
    return (...args) => (run ?? first)(...args)
  }

  /** Defers an interceptor, and has its config load the code. */
  interceptor(context: InterceptorContext, create: (code: Code, context: LateContext) => Interceptor): Interceptor {
    const state = context.keep(() => new LateState(this.prepare))
    return this.defer((code) => create(code, { ...context, keep: (create) => state.keep(create) }))
  }
}

type Create<Settings> = (settings: Settings, context: LateContext, placement: Placement) => Interceptor

/** The `create` of an interceptor's definition, from a file that is imported when a config names the interceptor. */
export function lazily<Settings>(
  importCreate: () => Promise<Create<Settings>>,
): (settings: Settings, context: InterceptorContext, placement: Placement) => Interceptor {
  const code = new LazyCode(importCreate)
  return (settings, context, placement) =>
    code.interceptor(context, (create, late) => create(settings, late, placement))
}

/** Holds the place of an interceptor's state among the config's resources, before there is code to create it. */
class LateState implements Resource {
  #value: Pick<Resource, 'close'> | undefined
  #isClosed = false

  constructor(readonly prepare: () => Promise<void>) {}

  keep<T extends object>(create: () => T & Pick<Resource, 'close'>): T {
    if (this.#value === undefined) {
      this.#value = create()
      // A request that began before a reload may be the first to get here.
      if (this.#isClosed) void this.#value.close?.()
    }
    return this.#value as T
  }

  close(): Promise<void> | void {
    this.#isClosed = true
    return this.#value?.close?.()
  }
}
