import { setTimeout as sleep } from 'node:timers/promises'
import { until } from '../support/wait.js'
import type { Gateway } from './gateway.js'
import type { Ledger } from './ledger.js'
import { hasEnded, kill, type Target } from './processes.js'

/** One stretch of traffic, as those who disturb it see it. */
export interface Round {
  gateway: Gateway
  ledger: Ledger
  /** Aborted when the last request has been started. */
  signal: AbortSignal
  /** Stretches the time between disturbances. */
  calm: number
  mayKill(): boolean
}

export const RELOADS = ['reload, pools changed', 'reload, invalid file', 'reload, pools unchanged']

/** Resolves to whether the round is still on. */
const pause = (ms: number, signal: AbortSignal) => sleep(ms, true, { signal }).catch(() => false)

/** Closes a target's idle connections, kills it while it holds a request, and starts it again, over and over. */
export async function torment(
  target: Target,
  random: () => number,
  { ledger, signal, calm, mayKill }: Round,
): Promise<void> {
  while (await pause(200 + random() * 1500 * calm, signal)) {
    target.tell('close idle')
    if (!(await pause(200 + random() * 1500 * calm, signal))) return
    if (!mayKill()) continue
    target.tell('hold a request')
    let isHolding = false
    target.child.once('message', () => {
      isHolding = true
    })
    while (!isHolding && !hasEnded(target.child) && !signal.aborted) await sleep(2)
    if (target.child.exitCode !== null) throw new Error(`The target on ${target.host} failed`)
    if (target.child.signalCode !== null) ledger.hits.add('target crashed by itself')
    await kill(target.child)
    await pause(random() * 500, signal)
    await target.start()
  }
}

/** Reloads in each way by turns, and waits for each to show. */
export async function reload(random: () => number, { gateway, ledger, signal, calm }: Round): Promise<void> {
  const refusals = async () => (await gateway.metrics())('config_reloads_total', { result: 'failed' })
  for (let turn = 0; await pause(100 + random() * 600 * calm, signal); turn++) {
    const kind = RELOADS[turn % RELOADS.length]
    if (kind === 'reload, invalid file') {
      const before = await refusals()
      gateway.write(random() < 0.5 ? '{ "routes": [' : '{ "routes": [{ "upstream": "missing" }] }')
      await until('the invalid config is refused', async () => (await refusals()) > before)
    } else {
      gateway.change({ pools: kind === 'reload, pools changed' })
      if (random() < 0.5) gateway.child.kill('SIGHUP')
    }
    await until('the last valid config serves', () => gateway.servesLatestConfig())
    const metric = await gateway.metrics()
    if (metric('requests_in_flight') > 0 && !signal.aborted) ledger.hits.add(kind)
  }
}
