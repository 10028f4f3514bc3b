import { HIDDEN } from '../../config/kinds/scalar.js'
import { fallbackRules } from '../../interceptors/errors/settings.js'
import { actionOf } from '../../routing/actions/list.js'
import type { RouteSettings } from '../../routing/settings.js'
import type { RouteSnapshot } from '../../telemetry/snapshot.js'
import type { Steps } from '../../time/steps.js'
import type { StatusConfig } from './config.js'

export const PAGE_SIZE = 100

export interface RouteQuery {
  /** Only routes with this text in their name, hosts, paths, listeners or upstreams. */
  search: string
  offset: number
}

interface RouteSummary {
  name: string
  /** The Kubernetes object that it comes from. */
  object?: string
  /** Without `headers` and `query`, whose values may be secrets. */
  match: {
    host: readonly string[]
    /** A list where the config has one, as is `prefix`. */
    path: string | string[] | null
    prefix: string | string[] | null
    methods: readonly string[]
    regex?: string
    scheme?: string
    listener?: readonly string[]
  }
  action: string
  upstreams: string[]
  /** The upstreams that an `errors` rule may have answer instead, if there are any. */
  fallbacks?: string[]
}

export interface RoutePage<Item = RouteSummary & { requests: number; serverErrors: number }> {
  total: number
  matching: number
  items: Item[]
}

/** One page of the routes in the config's order, so that the answer stays small however many there are. */
export function* routePage(config: StatusConfig, { search, offset }: RouteQuery): Steps<RoutePage<RouteSummary>> {
  const show = (route: RouteSettings): RouteSummary => summarize(route, config)
  const wanted = search.toLowerCase()
  let matching = config.routes
  if (wanted !== '') {
    matching = []
    for (const route of config.routes) {
      if (searchTextOf(show(route)).includes(wanted)) matching.push(route)
      yield
    }
  }
  const items = matching.slice(offset, offset + PAGE_SIZE).map(show)
  return { total: config.routes.length, matching: matching.length, items }
}

export function withCounts(page: RoutePage<RouteSummary>, counts: RouteSnapshot[]): RoutePage {
  const byName = new Map(counts.map(({ name, requests }) => [name, requests]))
  const items = page.items.map((route) => {
    const statuses = Object.entries(byName.get(route.name) ?? {})
    const sum = (prefix: string): number =>
      statuses.reduce((total, [key, count]) => total + (key.includes(` ${prefix}`) ? count : 0), 0)
    return { ...route, requests: sum(''), serverErrors: sum('5') }
  })
  return { ...page, items }
}

function summarize(route: RouteSettings, { sources }: StatusConfig): RouteSummary {
  const { name, object, match, calls } = route
  const visible = (text: string): string => (sources.isSecret(text) ? HIDDEN : text)
  const visibleAll = (texts: string | string[]) => (Array.isArray(texts) ? texts.map(visible) : visible(texts))
  const { host, path, prefix, methods, regex, scheme, listener } = match
  const fallbacks = calls.flatMap((call) =>
    fallbackRules(call.chain.errors, call.upstream).map((rule) => rule.upstream),
  )
  return {
    name,
    ...(object && { object }),
    match: {
      host: host.map(visible),
      path: path ? visibleAll(path) : null,
      prefix: prefix ? visibleAll(prefix) : null,
      methods: match.gatewayApi?.method ? [match.gatewayApi.method] : methods,
      ...(regex && { regex: visible(regex) }),
      ...(scheme && { scheme }),
      ...(listener && { listener }),
    },
    action: actionOf(route)?.label ?? route.action,
    upstreams: [...new Set(calls.map((call) => call.upstream))],
    ...(fallbacks.length > 0 && { fallbacks: [...new Set(fallbacks)] }),
  }
}

function searchTextOf({ name, match, upstreams, fallbacks }: RouteSummary): string {
  return [name, match.host, match.path, match.prefix, match.regex, match.listener, upstreams, fallbacks]
    .flat()
    .join('\n')
    .toLowerCase()
}
