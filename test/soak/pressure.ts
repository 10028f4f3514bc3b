import { PATIENCE_MS, until } from '../support/wait.js'
import type { Checker } from './checker.js'
import { Http1Client, http2Clients, mixedClients, type Observed } from './client.js'
import { type GatewayProcess, type PauseScope, SHUTDOWN_DELAY_MS } from './gateway.js'
import { calmPlan, convertedPlan, PAUSE_MS, type RequestPlan } from './plan.js'
import type { Traffic } from './traffic.js'

const REFUSALS_PER_BURST = 10
const KIB = 1024

export interface Scene {
  gateway: GatewayProcess
  traffic: Traffic
  checker: Checker
  seed: number
}

/** `convert` starts a thread for its first large body, and keeps it. That must not look like a leak. */
export async function startThreads({ gateway, traffic }: Scene): Promise<void> {
  // New connections go to the workers in turn.
  for (const _ of gateway.servingPids) {
    const plan = (number: number) => convertedPlan(number, 40 * KIB)
    await traffic.send({ clients: [new Http1Client(gateway.url)], plan, goesOn: (last) => last === undefined })
  }
}

/** Stops the gateway for longer than its timeouts, while answers are on their way to it. */
export async function pauseAlone({ gateway, traffic, checker, seed }: Scene, scope: PauseScope): Promise<void> {
  await until('every target is in service', async () =>
    (await gateway.targets()).every(({ state }) => state === 'healthy'),
  )
  // A hedge is no failure, and is due after any wait.
  const retries = async () => {
    const metric = await gateway.metrics()
    return ['http1', 'http2'].reduce((sum, upstream) => sum + metric('upstream_retries_total', { upstream }), 0)
  }
  const before = await retries()
  const last = traffic.sent + 400
  let paused: Promise<number> | undefined
  let isOver = false
  checker.isPauseToCome = true
  await traffic.send({
    clients: mixedClients(gateway),
    plan(number) {
      if (number === last) {
        checker.isPauseToCome = false
        paused = gateway.pause(scope, PAUSE_MS).finally(() => {
          isOver = true
        })
      }
      // An answer that its target holds back arrives during the pause.
      return calmPlan(seed, number, 'pause', number % 4 === 0 ? 200 : 0)
    },
    goesOn: () => !isOver,
  })
  checker.checkPause((await paused) as number, (await retries()) - before, await gateway.targets())
  checker.hits.add('pause beyond the timeouts')
}

/** 600 streams ask for a route that takes 6 ms of CPU, each again as soon as it has its answer. */
export function overloadCpu(scene: Scene): Promise<void> {
  const plan = (number: number): RequestPlan => ({ ...calmPlan(scene.seed, number, 'overload'), upstream: 'costly' })
  return overload(scene, 'cpu', http2Clients(scene.gateway, 12, 50), plan)
}

/** The first halves of these uploads alone are more than `limits.buffers`. Among them are PUTs, kept for replay. */
export function overloadMemory(scene: Scene): Promise<void> {
  return overload(scene, 'memory', mixedClients(scene.gateway), (number) => {
    const plan = convertedPlan(number, 400 * KIB)
    const upload = { ...plan.upload, pauseMs: 300 }
    return { ...plan, phase: 'overload', upload, ...(number % 8 === 0 && { upstream: 'steady', method: 'PUT' }) }
  })
}

async function overload(
  { gateway, traffic, checker }: Scene,
  reason: string,
  clients: ReturnType<typeof mixedClients>,
  plan: (number: number) => RequestPlan,
): Promise<void> {
  const shed = async () => (await gateway.metrics())('shed_total', { reason })
  const before = await shed()
  const enough = checker.refusals + REFUSALS_PER_BURST
  const deadline = performance.now() + PATIENCE_MS
  await traffic.send({ clients, plan, goesOn: () => checker.refusals < enough && performance.now() < deadline })
  const count = (await shed()) - before
  if (count > 0) checker.hits.add(`shed for ${reason}`, count)
}

/** SIGTERM in full traffic, with requests that outlast `shutdown.delay`. A client goes on until it meets a failure. */
export async function shutDown({ gateway, traffic, checker, seed }: Scene): Promise<void> {
  const signalAt = traffic.sent + 400
  let ended: Promise<string[]> | undefined
  const isServed = (last?: Observed) =>
    last === undefined || last.retryAfter !== undefined || (last.end === 'whole' && last.status === 200)
  const deadline = performance.now() + PATIENCE_MS
  await traffic.send({
    clients: mixedClients(gateway),
    plan(number) {
      if (number === signalAt) ended = gateway.shutDown()
      const phase = number <= signalAt ? 'before shutdown' : 'shutdown'
      const isSlow = number > signalAt - 8 && number <= signalAt + 8
      if (!isSlow) return calmPlan(seed, number, phase)
      return { ...calmPlan(seed, number, phase, 2 * SHUTDOWN_DELAY_MS), upstream: 'steady' }
    },
    goesOn: (last) => isServed(last) && performance.now() < deadline,
  })
  if (ended === undefined) return
  for (const problem of await ended) checker.addViolation('shutdown', problem)
  checker.hits.add('shutdown under load')
}
