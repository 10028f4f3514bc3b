import type { CircuitStatus } from '../../interceptors/breaker/circuit.js'
import { fallbacksMetric } from '../../interceptors/errors/fallback.js'
import { redactCause } from '../../telemetry/recent-failures.js'
import type { UpstreamSnapshot } from '../../telemetry/snapshot.js'
import type { UpstreamConfig } from '../../template/settings.js'
import { balanceOf } from '../../upstream/settings.js'
import type { RegistryStatus } from '../../upstream/sources/target-source.js'
import { cookieNameOf } from '../../upstream/sticky/settings.js'
import type { TargetStatus } from '../../upstream/target.js'

/** What one process reports about an upstream besides its metrics. */
export interface UpstreamReport {
  name: string
  targets: TargetStatus[]
  registry?: RegistryStatus | undefined
  breaker: CircuitStatus | undefined
}

export interface UpstreamStatus {
  name: string
  pool: {
    idle: number
    leased: number
    connecting: number
    streaming: number
    pending: number
    maxConnections: number
    maxPending: number | null
    learnedIdleMs: number | null
    opened: number
    closed: Record<string, number>
  }
  balance: { rule: 'round-robin' | 'least-requests' | 'hash'; hash: string | null; stickyCookie: string | null }
  /** Without its path and headers, which may hold secrets. */
  health: { kind: 'http' | 'grpc'; port: number | null; intervalMs: number } | null
  discovery: DiscoverySummary | null
  targets: TargetSummary[]
  breaker: CircuitStatus | null
  /** The requests that another upstream has answered instead, by the code of the failure. Absent until there is one. */
  fallbacks?: Record<string, number>
}

interface DiscoverySummary {
  registry: string
  state: RegistryStatus['state']
  lastAnswer: string | null
  cause: string | null
}

interface TargetSummary extends Omit<TargetStatus, 'label' | 'lastFailure'> {
  address: string
  lastFailure: { time: string; cause: string } | null
}

const WORST_FIRST = [
  'unhealthy',
  'ejected',
  'healthy',
  'open',
  'half-open',
  'closed',
  'failing',
  'waiting',
  'answering',
]
/** A worker that has not tried a target takes nothing from what another has seen. */
const OBSERVED_ORDER = ['failing', 'passing', 'responding'] as const

/** Each worker tracks health and breaker state separately. The worst state is shown, since some requests meet it. */
export function upstreamStatus(
  settings: UpstreamConfig,
  counts: UpstreamSnapshot | undefined,
  reports: UpstreamReport[],
): UpstreamStatus {
  const { idle = 0, leased = 0, connecting = 0, streaming = 0, pending = 0, learnedIdleMs = null } = counts?.pool ?? {}
  const { maxConnections, maxPending } = settings.pool
  const fallbacks = counts?.readings?.[fallbacksMetric.name]
  const { opened = 0, closed = {} } = counts ?? {}
  return {
    name: settings.name,
    pool: { idle, leased, connecting, streaming, pending, maxConnections, maxPending, learnedIdleMs, opened, closed },
    balance: balanceSummary(settings),
    health: healthSummary(settings),
    discovery: mergeRegistries(reports.flatMap(({ registry }) => registry ?? [])),
    targets: [
      ...groupBy(
        reports.flatMap(({ targets }) => targets),
        ({ label }) => label,
      ).values(),
    ].map(mergeTargets),
    breaker: mergeBreakers(reports.flatMap(({ breaker }) => breaker ?? [])),
    ...(fallbacks && { fallbacks }),
  }
}

function balanceSummary(settings: UpstreamConfig): UpstreamStatus['balance'] {
  const { rule = 'round-robin', hash = null, sticky } = balanceOf(settings)
  const stickyCookie = sticky === undefined ? null : cookieNameOf(settings.name, sticky)
  return { rule: hash === null ? rule : 'hash', hash, stickyCookie }
}

function healthSummary({ health = 'off' }: UpstreamConfig): UpstreamStatus['health'] {
  if (health === 'off') return null
  return { kind: health.grpc ? 'grpc' : 'http', port: health.port ?? null, intervalMs: health.interval }
}

export function groupBy<T>(items: T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>()
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item])
  return groups
}

function mergeTargets(views: TargetStatus[]): TargetSummary {
  const { label, state, backup, weight, priority, share } = worstOf(views)
  const [latest] = views.flatMap(({ lastFailure }) => lastFailure ?? []).sort((a, b) => a.agoMs - b.agoMs)
  const lastFailure = latest && {
    time: new Date(Date.now() - latest.agoMs).toISOString(),
    cause: redactCause(latest.cause),
  }
  const observed = OBSERVED_ORDER.find((each) => views.some((view) => view.observed === each)) ?? 'unknown'
  const running = sumOf(views, 'running')
  return { address: label, state, observed, backup, weight, priority, share, running, lastFailure: lastFailure ?? null }
}

function mergeRegistries(views: RegistryStatus[]): DiscoverySummary | null {
  if (views.length === 0) return null
  const { label, state, answeredAgoMs, cause } = worstOf(views)
  return {
    registry: label,
    state,
    lastAnswer: answeredAgoMs === undefined ? null : new Date(Date.now() - answeredAgoMs).toISOString(),
    cause: cause === undefined ? null : redactCause(cause),
  }
}

function mergeBreakers(views: CircuitStatus[]): CircuitStatus | null {
  if (views.length === 0) return null
  const { state, trialInMs } = worstOf(views)
  return {
    state,
    trialInMs: Math.ceil(trialInMs),
    requests: sumOf(views, 'requests'),
    failures: sumOf(views, 'failures'),
  }
}

function worstOf<T extends { state: string }>(views: T[]): T {
  return views.reduce((a, b) => (WORST_FIRST.indexOf(b.state) < WORST_FIRST.indexOf(a.state) ? b : a))
}

function sumOf<Key extends string>(views: Record<Key, number>[], key: Key): number {
  return views.reduce((sum, view) => sum + view[key], 0)
}
