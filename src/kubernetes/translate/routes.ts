import { changesBetween } from '../../config/list-changes.js'
import type { RouteSettings } from '../../routing/settings.js'
import type { Refusal } from '../../schema/kubernetes.js'
import type { UpstreamConfig } from '../../template/settings.js'
import { keyOf, type Route, type RouteStatus, type Service } from '../objects.js'
import { type Attachment, type AttachmentPoint, attach, HostnameClaims } from './attachment.js'
import { type Backend, type BackendTarget, backendTarget } from './backends.js'
import { type Cluster, compareText, seniorityOf } from './cluster.js'
import type { FileSettings } from './file-settings.js'
import { Memo } from './memo.js'
import { backendRefsOf, type RouteInputs, type TranslatedRoute, translateRoute } from './route.js'

type RouteKind = RouteInputs['kind']

export interface RoutesContext {
  cluster: Cluster
  file: FileSettings
  gateway: string
  controllerName: string
  /** `undefined` when the Gateway is not ours to serve. */
  listeners: readonly AttachmentPoint[] | undefined
  backendOf(target: BackendTarget): Backend
  /** All that `backendOf` depends on, other than the Services. */
  backendInputs: readonly unknown[]
}

export interface TranslatedRoutes {
  routes: RouteSettings[]
  /** By name. A route that the memo has kept may hold an equal upstream that is another object. */
  upstreams: Map<string, UpstreamConfig>
  /** Whether an attached route names the Service with this key. */
  leadsTo(service: string): boolean
  /** The number of accepted routes, by a listener's name. */
  attached: Map<string, number>
  statuses: { kind: RouteKind; object: Route; status: RouteStatus }[]
  refusals: Refusal[]
}

/** A route, with what the last translation made of it. */
interface Entry {
  kind: RouteKind
  object: Route
  key: string
  seniority: string
  targets: BackendTarget[]
  /** Unset until it is resolved, and when what it was resolved from has changed. */
  references: { attachment: Attachment | undefined; backends: Backend[] } | undefined
  outcome: Outcome | undefined
}

interface Outcome {
  takenHostname: string | undefined
  translated: TranslatedRoute
  wanted: TranslatedRoutes['statuses'][number]
}

/** Translates every route that names the Gateway. It works only on those whose inputs are other objects than last time. */
export class RouteTranslator {
  /** For the routes and their backends. A translation that skips routes does not sweep it. */
  readonly memo = new Memo()
  /** The oldest first. */
  #entries: Entry[] = []
  readonly #routes: Record<RouteKind, readonly Route[]> = { HTTPRoute: [], GRPCRoute: [] }
  #services: readonly Service[] = []
  #commonInputs: readonly unknown[] = []
  #changesSinceSweep = 0

  /** The oldest route comes first, and so wins where matches are equally specific. */
  translate(context: RoutesContext): TranslatedRoutes {
    const { cluster } = context
    this.#followRoutes(cluster, 'HTTPRoute')
    this.#followRoutes(cluster, 'GRPCRoute')
    const isFull = this.#forgetOutdated(context)
    const hasBothKinds = cluster.all('HTTPRoute').length > 0 && cluster.all('GRPCRoute').length > 0
    const claims = hasBothKinds ? { HTTPRoute: new HostnameClaims(), GRPCRoute: new HostnameClaims() } : undefined
    const accepted: Entry[] = []
    let services: Set<string> | undefined
    const result: TranslatedRoutes = {
      routes: [],
      upstreams: new Map(),
      attached: new Map(),
      statuses: [],
      refusals: [],
      leadsTo(service) {
        services ??= new Set(accepted.flatMap(({ targets }) => targets.map((target) => target.service)))
        return services.has(service)
      },
    }

    for (const entry of this.#entries) {
      entry.references ??= this.#resolve(entry, context)
      const { kind, object } = entry
      const { attachment, backends } = entry.references
      if (attachment === undefined) continue
      const rivals = claims?.[kind === 'HTTPRoute' ? 'GRPCRoute' : 'HTTPRoute']
      const takenHostname = rivals?.findTaken(object.spec.hostnames ?? [], attachment.listeners)
      if (entry.outcome === undefined || entry.outcome.takenHostname !== takenHostname) {
        entry.outcome = this.#outcomeOf(entry, attachment, backends, takenHostname, context)
      }
      const { translated, wanted } = entry.outcome

      result.statuses.push(wanted)
      for (const route of translated.routes) result.routes.push(route)
      for (const refusal of translated.refusals) result.refusals.push(refusal)
      for (const upstream of translated.upstreams) result.upstreams.set(upstream.name, upstream)
      if (!translated.isAccepted || attachment.listeners.length === 0) continue
      claims?.[kind].add(object.spec.hostnames ?? [], attachment.listeners)
      accepted.push(entry)
      for (const { name } of attachment.listeners) result.attached.set(name, (result.attached.get(name) ?? 0) + 1)
    }
    if (isFull) this.memo.sweep()
    return result
  }

  #followRoutes(cluster: Cluster, kind: RouteKind): void {
    const { added, removed } = changesBetween(this.#routes[kind], cluster.all(kind))
    const gone = new Set(removed)
    const entries = gone.size === 0 ? this.#entries : this.#entries.filter(({ object }) => !gone.has(object))
    this.#entries = entries.concat(added.map((object) => entryOf(kind, object)))
    // Routes of the two kinds may have the same name and age. The HTTPRoute then comes first, whichever was seen first.
    if (added.length > 0)
      this.#entries.sort((a, b) => compareText(a.seniority, b.seniority) || compareText(b.kind, a.kind))
    this.#routes[kind] = cluster.all(kind)
    this.#changesSinceSweep += removed.length
  }

  /** Tells whether that was everything. It also is once enough routes have gone for the memo to need sweeping. */
  #forgetOutdated({ cluster, listeners, backendInputs }: RoutesContext): boolean {
    const inputs = [listeners, cluster.all('Namespace'), ...backendInputs]
    const isFull =
      this.#changesSinceSweep > this.#entries.length ||
      inputs.length !== this.#commonInputs.length ||
      inputs.some((input, at) => input !== this.#commonInputs[at])
    const { added, removed } = changesBetween(this.#services, cluster.all('Service'))
    const changed = new Set([...added, ...removed].map(keyOf))
    this.#commonInputs = inputs
    this.#services = cluster.all('Service')
    if (isFull) this.#changesSinceSweep = 0
    else if (changed.size === 0) return false
    for (const entry of this.#entries) {
      if (!isFull && !entry.targets.some(({ service }) => changed.has(service))) continue
      entry.references = undefined
      entry.outcome = undefined
    }
    return isFull
  }

  #resolve({ kind, object, key, targets }: Entry, context: RoutesContext): NonNullable<Entry['references']> {
    const { cluster, gateway, listeners } = context
    const labels = cluster.get('Namespace', object.metadata.namespace as string)?.metadata.labels
    const attachment =
      listeners &&
      this.memo.get(`parents of ${key}`, [object, labels, listeners], () =>
        attach(kind, object, labels, gateway, listeners),
      )
    if (attachment === undefined || attachment.parents.length === 0) return { attachment: undefined, backends: [] }
    return { attachment, backends: targets.map(context.backendOf) }
  }

  #outcomeOf(
    { kind, object, key, targets }: Entry,
    attachment: Attachment,
    resolved: readonly Backend[],
    takenHostname: string | undefined,
    { file, gateway, controllerName }: RoutesContext,
  ): Outcome {
    const translated = this.memo.get(key, [object, attachment, takenHostname, ...resolved], () => {
      const backends = new Map(targets.map(({ ref }, at) => [ref, resolved[at] as Backend]))
      return translateRoute({ kind, object, attachment, takenHostname, backends, file, gateway, controllerName })
    })
    return { takenHostname, translated, wanted: { kind, object, status: translated.status } }
  }
}

function entryOf(kind: RouteKind, object: Route): Entry {
  const from = { kind, namespace: object.metadata.namespace as string }
  const targets = backendRefsOf(object).map((ref) => backendTarget(from, ref))
  const key = `${kind} ${keyOf(object)}`
  return { kind, object, key, seniority: seniorityOf(object), targets, references: undefined, outcome: undefined }
}
