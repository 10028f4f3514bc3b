import { basename } from 'node:path'
import { forgetFile, importFile, withPlainUrls } from '../../config/modules/import-file.js'
import { describeThrown, hintFor } from '../../config/modules/thrown.js'
import type { Written } from '../../config/unusable-setting.js'
import { UnusableSetting } from '../../config/unusable-setting.js'
import { shapeOf } from '../../config/written.js'
import { Body } from '../../http/body.js'
import { bufferBody } from '../../http/body-buffer.js'
import { GatewayError } from '../../http/gateway-error.js'
import { HeaderList } from '../../http/header-list.js'
import { createResponse, discard, type Interceptor } from '../../http/messages.js'
import type { InterceptorContext, Placement, Resource } from '../context.js'
import { defineInterceptor } from '../definition.js'
import type { ModuleSettings } from './settings.js'
import { moduleSettings } from './settings.js'

type Tools = Pick<InterceptorContext, 'clock' | 'log'>

/** Reloads run one at a time, so a module that never finishes loading would block all later ones. */
const LOAD_TIMEOUT_MS = 10_000
const FORM = 'export default (options) => async (request, next) => next(request)'

/** Runs an interceptor from a user's file. */
export const userModule = defineInterceptor({
  name: 'module',
  description: 'Runs an interceptor from a file of yours.',
  role: 'policy',
  settings: moduleSettings,
  create: createModule,
  dryRun: 'skip',
  assumption: () => 'not run: it may change or refuse the request',
  advice: { internal_error: { settings: ['module.path'] } },
})

function createModule(settings: ModuleSettings, tools: InterceptorContext, { written }: Placement): Interceptor {
  const { clock, log } = tools
  const instance = tools.keep(() => new ModuleInstance(settings, written, { clock, log }))
  return (request, next) => instance.intercept(request, next)
}

/** A module with one set of options. It lasts until they or its file change. */
export class ModuleInstance implements Resource {
  /** A library template has no start-up phase, so its first request may have to wait for the module to load. */
  intercept: Interceptor = async (request, next) => {
    await this.prepare()
    return this.intercept(request, next)
  }

  readonly #settings: ModuleSettings
  readonly #written: Written
  readonly #tools: Tools
  readonly #lifetime = new AbortController()
  #loading: Promise<void> | undefined

  constructor(settings: ModuleSettings, written: Written, tools: Tools) {
    this.#settings = settings
    this.#written = written
    this.#tools = tools
  }

  /** `signal` gives up a load that has not finished. It has no effect on a module that is loaded. */
  prepare(signal?: AbortSignal): Promise<void> {
    this.#loading ??= this.#loadInTime(signal)
    return this.#loading
  }

  close(): void {
    this.#lifetime.abort()
  }

  abandon(): void {
    this.close()
  }

  async #loadInTime(signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted()
    let giveUp!: (reason: unknown) => void
    const givenUp = new Promise<never>((_, reject) => {
      giveUp = reject
    })
    const timer = this.#tools.clock.deadline(LOAD_TIMEOUT_MS, () => {
      forgetFile(this.#settings.path.file)
      giveUp(this.#problem(`did not finish loading within ${LOAD_TIMEOUT_MS / 1000}s`))
    })
    const onAbort = (): void => {
      giveUp(signal?.reason)
      this.close()
    }
    signal?.addEventListener('abort', onAbort)
    try {
      await Promise.race([givenUp, this.#load()])
    } finally {
      timer.cancel()
      signal?.removeEventListener('abort', onAbort)
    }
  }

  async #load(): Promise<void> {
    const { path, options = {} } = this.#settings
    const [{ guarded }, { withinBudget }] = await Promise.all([import('./guard.js'), import('./within-budget.js')])
    const { default: create } = await importFile(path).catch((thrown: unknown) => {
      throw this.#problem(`cannot be loaded: ${describeThrown(thrown)}${hintFor(thrown)}`)
    })
    // An `abort` listener added now would never fire, so nothing would stop what the module starts.
    this.#lifetime.signal.throwIfAborted()
    if (typeof create !== 'function') throw this.#problem(`has no function as its default export; write ${FORM}`)
    let interceptor: unknown
    try {
      // A copy, as the next reload compares its options with these.
      interceptor = await create(structuredClone(options), this.#helpers())
    } catch (thrown) {
      const hint = create.length === 2 && /next/.test(describeThrown(thrown)) ? `; write ${FORM}` : ''
      throw this.#problem(`failed to start: ${describeThrown(thrown)}${hint}`)
    }
    if (typeof interceptor !== 'function') {
      const shape = interceptor === undefined || interceptor === null ? 'nothing' : shapeOf(interceptor)
      throw this.#problem(`gives ${shape} in place of an interceptor; write ${FORM}`)
    }
    this.intercept = withinBudget(
      guarded(interceptor as Interceptor, (thrown) => failureOf(basename(path.file), thrown)),
    )
  }

  /** Passed to the module, because a file in a mounted folder has no `node_modules` to import them from. */
  #helpers(): object {
    const { log } = this.#tools
    return { Body, GatewayError, HeaderList, bufferBody, createResponse, discard, log, signal: this.#lifetime.signal }
  }

  #problem(message: string): UnusableSetting {
    return new UnusableSetting(this.#written, 'module', `${basename(this.#settings.path.file)} ${message}`)
  }
}

function failureOf(name: string, thrown: unknown): GatewayError {
  const cause = new Error(`module ${name}: ${describeThrown(thrown)}`)
  if (thrown instanceof Error && typeof thrown.stack === 'string') cause.stack = withPlainUrls(thrown.stack)
  return new GatewayError('internal_error', { cause })
}
