import { resolve as absolute } from 'node:path'
import { checkClaimKeys } from './checks/claims.js'
import { checkForwardAuth } from './checks/forward-auth.js'
import { checkInterceptorOrder } from './checks/interceptor-order.js'
import { checkListeners } from './checks/listeners.js'
import { checkPendingTexts } from './checks/placeholders.js'
import { checkRouteNames } from './checks/route-names.js'
import { checkWorkers } from './checks/workers.js'
import { completeConfig, completeUpstream } from './complete.js'
import { ConfigError, type ConfigProblem } from './config-error.js'
import { type Environment, Place, Reading } from './place.js'
import { type Locate, sortProblems, toProblems } from './problems.js'
import { IGNORED_KEY, root } from './schema/root.js'
import { upstream } from './schema/upstream.js'
import type { Kind, Stated } from './setting.js'
import type { Config, UpstreamSettings } from './settings.js'
import { isMapping } from './written.js'

export interface ResolveOptions {
  /** For `${NAME}` and SLUICE_HOST. By default the process's. */
  env?: Environment | undefined
  /** Where relative paths start. By default the working folder. */
  baseDir?: string | undefined
}

/** What is known about the files that a config was read from. */
export interface Origin {
  paths: string[]
  locate: Locate
  /** Those that were found while merging the files. */
  problems: ConfigProblem[]
}

const FROM_CODE: Origin = { paths: [], locate: () => undefined, problems: [] }

/** Checks a config that is written as in a file, and fills in its defaults. Throws a `ConfigError`. */
export function resolveConfig(written: unknown, options: ResolveOptions = {}): Config {
  return resolveFrom(FROM_CODE, written, options)
}

/** The same for the settings of one upstream. */
export function resolveUpstream(written: unknown, name = 'default', options: ResolveOptions = {}): UpstreamSettings {
  const top = begin({ upstreams: { [name]: written } }, options)
  const stated = upstream.read(written, top.child('upstreams', name))
  checkPendingTexts({ upstreams: { [name]: stated } }, top)
  throwProblems(top, FROM_CODE)
  return completeUpstream(name, [stated ?? {}], top)
}

/** The same for a mapping that stands in no config. */
export function resolveSection<T>(kind: Kind<T>, written: unknown): T {
  const top = begin(written, {})
  const stated = kind.read(written, top)
  throwProblems(top, FROM_CODE)
  return kind.complete([stated as Stated<T>], top)
}

export function resolveFrom(origin: Origin, written: unknown, options: ResolveOptions): Config {
  const top = begin(written, options)
  const stated = root.read(withoutIgnoredKeys(written), top)
  if (stated !== undefined) {
    if (!('routes' in stated) || stated.routes?.length === 0) top.child('routes').report(NO_ROUTE)
    checkRouteNames(stated, top)
    checkPendingTexts(stated, top)
  }
  throwProblems(top, origin)

  const { files, secrets, masks } = top.reading
  const paths = [...new Set([...origin.paths, ...files.keys()])]
  const sources = { paths, locate: origin.locate, isSecret: secrets.has.bind(secrets), maskOf: masks.get.bind(masks) }
  const config = { ...completeConfig(stated ?? {}, top), sources }
  throwProblems(top, origin)
  checkListeners(config, top)
  checkInterceptorOrder(config, top)
  checkClaimKeys(stated ?? {}, top)
  checkForwardAuth(stated ?? {}, top)
  checkWorkers(config, top)
  throwProblems(top, origin)
  return config
}

const NO_ROUTE = 'there is no route; add one, such as routes: [{ name: ping, respond: { body: pong } }]'

function begin(written: unknown, { env = process.env, baseDir = '.' }: ResolveOptions): Place {
  return new Place(new Reading(written, env, absolute(baseDir)))
}

function withoutIgnoredKeys(written: unknown): unknown {
  if (!isMapping(written)) return written
  return Object.fromEntries(Object.entries(written).filter(([name]) => !IGNORED_KEY.test(name)))
}

function throwProblems({ reading }: Place, origin: Origin): void {
  const problems = [...origin.problems, ...toProblems(reading.findings, reading.written, origin.locate)]
  if (problems.length > 0) throw new ConfigError(sortProblems(problems))
}
