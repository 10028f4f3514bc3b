import { loadHttp2 } from '../transport/connector.js'
import { checkDiscovery } from '../upstream/discovery/check.js'
import { serviceKeyOf } from '../upstream/discovery/list.js'
import { Upstream } from '../upstream/upstream.js'
import { isSameService } from '../upstream/url-entry.js'
import { type BuildContext, dependenciesOf } from './build-context.js'
import type { UpstreamConfig } from './settings.js'

/** An upstream as one config sees it. */
export interface KeptUpstream {
  upstream: Upstream
  /** Stays the same across reloads for as long as `url` leads to the same service. */
  serviceId: symbol
  /** Stays equal across reloads for as long as `upstream` is kept. */
  identity: object
  /** Ask for them when a response arrives: a later reload may add a target, and this config's requests may reach it. */
  baseUrls(): readonly string[]
}

interface Service {
  url: UpstreamConfig['url']
  /** Which instances of which registry `discovery` means. */
  registry: string | undefined
  serviceId: symbol
}

/**
 * Takes over the previous config's upstream of this name, or creates one. A change of targets alone is applied in
 * place when the config goes live. Another service gets a new upstream, so that the requests still queued for the old
 * service, and the credentials that they carry, never reach it.
 */
export function keepUpstream(settings: UpstreamConfig, context: BuildContext): KeptUpstream {
  const { resources } = context
  const dependencies = dependenciesOf(context)
  const { name, url, discovery } = settings
  const registry = discovery && serviceKeyOf(discovery)
  const { serviceId } = resources.keep<Service>(`service ${name}`, [url, registry], (old) => ({
    url,
    registry,
    serviceId:
      old !== undefined && old.registry === registry && isSameService(old.url, url) ? old.serviceId : Symbol(name),
  }))
  if (discovery !== undefined) {
    resources.keep(`discovery ${name}`, discovery, () => ({
      prepare: (signal?: AbortSignal) => checkDiscovery(name, discovery, dependencies.clock, signal),
    }))
  }
  if (settings.protocol !== 'http1') resources.keep('HTTP/2 code', undefined, () => ({ prepare: loadHttp2 }))
  const identity = { serviceId, ...connectionSettings(settings) }
  const upstream = resources.keep<Upstream>(
    `upstream ${name}`,
    identity,
    (old) => new Upstream(settings, dependencies, old),
  )
  const { own } = resources.keep(`targets ${name}`, [identity, url], () => {
    const { baseUrls, commit } = upstream.prepareTargets(url)
    return { own: baseUrls, start: commit }
  })
  const baseUrls = (): readonly string[] =>
    upstream.baseUrls === own ? own : [...new Set([...own, ...upstream.baseUrls])]
  return { upstream, serviceId, identity, baseUrls }
}

/** It lists the keys to leave out, so that a change to any other key gets a new pool and is never ignored. */
function connectionSettings(settings: UpstreamConfig): object {
  const { url, timeouts, retry, headers, query, errors, cache, interceptors, auth, breaker, ...rest } = settings
  return rest
}
