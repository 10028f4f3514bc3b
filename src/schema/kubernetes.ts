import { isIP } from 'node:net'
import { resolve } from 'node:path'
import type { Refusal } from '../admin/status/config.js'
import { checkName, integer } from '../config/kinds/basic.js'
import { dictionary } from '../config/kinds/collections.js'
import { group } from '../config/kinds/group.js'
import { type Address, address } from '../config/kinds/network.js'
import { scalar } from '../config/kinds/scalar.js'
import { size } from '../config/kinds/size.js'
import type { Place } from '../config/place.js'
import { checked, defaulted, optional, type Stated, section, type ValueOf } from '../config/setting.js'
import { type ChainSettings, chainKeys, chainSettings, type defaultsConfig } from '../template/settings.js'

const objectName = scalar({
  label: 'namespace/name',
  expected: 'a namespace and a name, such as infra/edge',
  schema: { type: 'string', pattern: '^[a-z0-9][a-z0-9-]*/[a-z0-9][a-z0-9.-]*$' },
  convert: (name: string) => name,
})

const controllerName = scalar({
  label: 'domain/path',
  expected: 'a domain and a path, such as sluice-gateway/controller',
  schema: { type: 'string', pattern: '^[a-z0-9][a-z0-9.-]*/\\S+$' },
  convert: (name: string) => name,
})

const filePath = scalar({
  label: 'file',
  expected: 'the path of a file',
  schema: { type: 'string', minLength: 1 },
  convert: (path: string, { at }) => resolve(at.reading.baseDir, path),
})

const ipAddress = scalar({
  label: 'IP',
  expected: 'an IP address',
  schema: { type: 'string' },
  convert: (ip: string, { refuse }) => (isIP(ip) === 0 ? refuse('is not an IP address') : ip),
})

const checkPort = (name: string): string | undefined =>
  /^[1-9]\d*$/.test(name) && Number(name) <= 65_535 ? undefined : "is not a port; give a listener's, as in 80: 8080"

const policy = group({
  bodySize: optional(size({ off: true }), 'The largest request body, in place of `server.limits.bodySize`.'),
  ...chainKeys,
})

export const kubernetesSettings = checked(
  group({
    gateway: optional(objectName, 'The one Gateway that this deployment serves.'),
    controllerName: defaulted(controllerName, 'sluice-gateway/controller', "The Gateway's class must name this."),
    kubeconfig: optional(filePath, "How to reach the API server. Without it, the Pod's service account is used."),
    address: optional(ipAddress, 'What the listeners bind and the status shows. Without it, `SLUICE_HOST` is bound.'),
    service: optional(objectName, "The Gateway's status shows this Service's load-balancer address instead."),
    ports: section(
      dictionary(integer(0, 65_535), { check: checkPort }),
      "For a listener's port, the one that is bound in its place.",
    ),
    policies: section(
      dictionary(policy, { check: checkName }),
      'Route settings by name, which a rule applies with an `ExtensionRef` filter.',
    ),
  }),
  (stated, at) => {
    if ('gateway' in stated) return
    for (const key of ['address', 'service', 'ports', 'policies'].filter((name) => name in stated)) {
      at.child(key).report('has no effect without a Gateway; add gateway, as in gateway: infra/edge')
    }
  },
)

export type KubernetesSettings = ValueOf<typeof kubernetesSettings>
export type StatedPolicy = Stated<ValueOf<typeof policy>>
type StatedDefaults = Stated<ValueOf<typeof defaultsConfig>>

export type { Refusal }

/** What a config with `kubernetes.gateway` holds beside its settings. */
export interface GatewayApiState {
  /** What the Gateway's listeners bind. */
  host: string
  /** These two are kept as they are stated, because a rule's filters are merged over them. */
  defaults: StatedDefaults
  policies: Record<string, StatedPolicy | undefined>
  /** `defaults` and each policy, as a chain by itself. */
  chains: ChainSettings[]
  /** Empty until the cluster's objects have been translated. */
  refusals: Refusal[]
}

export function gatewayApiState(
  { kubernetes, defaults = {} }: { kubernetes?: Stated<KubernetesSettings>; defaults?: StatedDefaults },
  top: Place,
): GatewayApiState | undefined {
  if (kubernetes?.gateway === undefined) return undefined
  const host = kubernetes.address ?? (address.read(0, top.child('kubernetes')) as Address | undefined)?.host
  const { policies = {} } = kubernetes
  const chains = [defaults, ...Object.values(policies)].map((layer = {}) => chainSettings.complete([layer], top))
  return { host: host ?? '', defaults, policies, chains, refusals: [] }
}
