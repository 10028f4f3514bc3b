import type { GatewayApiState, Refusal } from '../../schema/kubernetes.js'
import type { Config } from '../../schema/root.js'
import { upstreamsByName, upstreamsOf } from '../../template/settings.js'
import {
  type ClusterObjects,
  GATEWAY_GROUP,
  type GatewayClassStatus,
  type GatewayStatus,
  keyOf,
  type ObjectKind,
  type ObjectsByKind,
  type PolicyStatus,
  type RouteStatus,
} from '../objects.js'
import type { AttachmentPoint } from './attachment.js'
import { type ResolvedTlsPolicy, resolveTlsPolicies } from './backend-tls.js'
import { resolveBackend } from './backends.js'
import { Cluster } from './cluster.js'
import { isProblem, refusalsOf } from './conditions.js'
import { FileSettings } from './file-settings.js'
import { gatewayClassStatus, gatewayStatus, resolveGateway } from './gateway.js'
import { hostnamesOn, type ResolvedListener, serverListeners } from './listeners.js'
import { Memo, perObject } from './memo.js'
import { type RoutesContext, RouteTranslator } from './routes.js'

interface StatusOf<Kind extends ObjectKind, Status> {
  kind: Kind
  object: ObjectsByKind[Kind]
  status: Status
}

/**
 * The status that an object should have. `parents` and `ancestors` hold only this deployment's entries: those with its
 * `controllerName` whose reference `refersToGateway`. An object that should have no such entry is not listed.
 */
export type WantedStatus =
  | StatusOf<'GatewayClass', GatewayClassStatus>
  | StatusOf<'Gateway', GatewayStatus>
  | StatusOf<'HTTPRoute' | 'GRPCRoute', RouteStatus>
  | StatusOf<'BackendTLSPolicy', PolicyStatus>

export interface Translation {
  /** The file's config with the Gateway's listeners, routes and upstreams added. */
  config: Config
  statuses: WantedStatus[]
}

/**
 * Turns a cluster's objects into the config that serves `kubernetes.gateway`. The result depends only on the arguments.
 * Between calls with the same `file`, whatever is unchanged is the same object: a route, an upstream, a route's
 * `status`, and the whole `config`.
 */
export function translate(objects: ClusterObjects, file: Config, { isOffline = false } = {}): Translation {
  const { kubernetes: { gateway: key, controllerName = '' } = {}, gatewayApi: state } = file
  if (key === undefined || state === undefined) return { config: file, statuses: [] }
  const { memo, settings, routes } = carriedOver(file)
  const cluster = new Cluster(objects, isOffline)
  const found = resolveGateway(key, cluster, file)
  const gateway = isProblem(found) ? undefined : found

  const { policies, byService: tlsByService } = resolveTlsPolicies(cluster)
  for (const [service, targets] of tlsByService) tlsByService.set(service, memo.keep(`TLS of ${service}`, targets))
  const clientCertificate = memo.keep('client certificate', gateway?.clientCertificate)
  const backendInputs = {
    cluster,
    memo: routes.memo,
    base: settings.upstream,
    ofFile: file.upstreams,
    tlsByService,
    clientCertificate,
  }
  const context: RoutesContext = {
    cluster,
    file: settings,
    gateway: key,
    controllerName,
    listeners: gateway && memo.keep('attachment points', attachmentPoints(gateway.listeners)),
    backendOf: (target) => resolveBackend(target, backendInputs),
    backendInputs: [cluster.all('ReferenceGrant'), clientCertificate, ...[...tlsByService].flat()],
  }
  const translated = routes.translate(context)

  const statuses: WantedStatus[] = []
  const refusals: Refusal[] = isProblem(found) ? [{ object: `Gateway ${key}`, ...found }] : []
  for (const object of cluster.all('GatewayClass')) {
    if (object.spec.controllerName !== controllerName) continue
    const status = memo.keep(`GatewayClass ${keyOf(object)}`, gatewayClassStatus(object))
    statuses.push({ kind: 'GatewayClass', object, status })
  }
  if (gateway !== undefined) {
    const own = gatewayStatus(gateway, translated.attached, cluster, file)
    statuses.push({ kind: 'Gateway', object: gateway.object, status: memo.keep('Gateway', own.status) })
    refusals.push(...own.refusals)
  }
  for (const policy of policies) {
    const { object, services, problems } = policy
    // The Gateway is a policy's ancestor only while one of its routes leads to a Service that the policy names.
    if (!services.some((service) => translated.leadsTo(service))) continue
    statuses.push({ kind: 'BackendTLSPolicy', object, status: policyStatus(policy, context, memo) })
    refusals.push(...refusalsOf('BackendTLSPolicy', object, problems))
  }

  const listen = gateway === undefined ? [] : serverListeners(gateway.object, gateway.listeners, file)
  const used = [...translated.upstreams.values()]
  const parts = {
    server: memo.keep('server', { ...file.server, listen: [...file.server.listen, ...listen] }),
    // The file's routes come first, so that they keep the indexes by which `sources` knows them.
    routes: memo.get('routes', translated.routes, () => [...file.routes, ...translated.routes]),
    upstreams: memo.derive('upstreams', used, () => upstreamsByName([...used, ...upstreamsOf(file)])),
    gatewayApi: memo.keep('refusals', { ...state, refusals: [...refusals, ...translated.refusals] }),
  }
  const config = memo.derive('config', Object.values(parts), () => ({ ...file, ...parts }))
  memo.sweep()
  return { config, statuses: [...statuses, ...(translated.statuses as WantedStatus[])] }
}

const carriedOver = perObject((file: Config) => ({
  memo: new Memo(),
  routes: new RouteTranslator(),
  settings: new FileSettings(file, file.gatewayApi as GatewayApiState),
}))

function attachmentPoints(listeners: readonly ResolvedListener[]): AttachmentPoint[] {
  return listeners.map(({ spec: { name, port, hostname, allowedRoutes }, kinds, obstacle }) => ({
    name,
    port,
    hostname,
    kinds: kinds.map(({ kind }) => kind),
    namespaces: allowedRoutes?.namespaces,
    isServed: obstacle === undefined,
    hostnamesOnPort: hostnamesOn(port, listeners),
  }))
}

function policyStatus(
  { object, conditions }: ResolvedTlsPolicy,
  { gateway, controllerName }: RoutesContext,
  memo: Memo,
): PolicyStatus {
  const [namespace, name = ''] = gateway.split('/')
  const ancestorRef = { group: GATEWAY_GROUP, kind: 'Gateway', namespace, name }
  const ancestors = [{ ancestorRef, controllerName, conditions }]
  return memo.keep(`BackendTLSPolicy ${keyOf(object)}`, { ancestors })
}
