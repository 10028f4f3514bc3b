import { readFileSync } from 'node:fs'
import type { AccessLog } from './access-log.js'
import { isTheAnswer, type Observed } from './client.js'
import type { TargetView } from './gateway.js'
import { isRepeatable, PAUSE_MS, type RequestPlan } from './plan.js'

export const CHECKS = {
  accounted: 'every request ended once, and the log and the metrics agree with its client',
  lost: 'no repeatable request fails before its response began',
  twice: 'no POST or PATCH arrives twice',
  unrecorded: 'every answered POST or PATCH is on record',
  mixed: "no client gets another's answer",
  cutAnswer: 'no cut or changed answer looks whole',
  cutUpload: 'no cut or changed upload looks whole',
  hung: 'no request hangs',
  healthy: 'nothing that the healthy target serves is broken off',
  streams: 'streams deliver in order, and none to the healthy target ends',
  pause: 'a pause alone fails no request, attempt or health check',
  shed: 'overloaded comes only under overload or after a wait, with Retry-After, and before any target has the request',
  overload: 'under overload a request is answered whole or told overloaded',
  shutdown: 'a shutdown finishes all that it accepted, and ends with 0',
  leftover: 'at rest no request, lease, waiter, buffered byte, timer or socket is left',
  heap: 'the heap is flat',
  bug: 'the gateway logs no internal error, and loses no worker',
  missed: 'every kind of fault hit',
}
export type Check = keyof typeof CHECKS

/** The answer to a HEAD has no body to name its code, but nothing else in the soak sends a 503 with Retry-After. */
function isOverloaded({ method }: RequestPlan, { problem, retryAfter }: Observed): boolean {
  return method === 'HEAD' ? retryAfter !== undefined : problem?.includes('"code":"overloaded"') === true
}

/** The gateway refuses a request that has waited this long for the CPU. */
const CPU_WAIT_MS = 1000
/** It counts whole turns of its event loop, also the one in which the request came, each as this long at most. */
const LONGEST_TURN_MS = 250

/** A busy machine can leave the gateway too little CPU even for 64 clients. A pause alone is no reason to refuse. */
function wasStarved({ phase }: RequestPlan, { ms }: Observed, isPauseToCome: boolean): boolean {
  const wasPaused = phase === 'pause' && !isPauseToCome && ms >= PAUSE_MS
  const waitedMs = wasPaused ? ms - PAUSE_MS + LONGEST_TURN_MS : ms
  return waitedMs + LONGEST_TURN_MS >= CPU_WAIT_MS
}

export class Counts extends Map<string, number> {
  add(key: string, count = 1): void {
    this.set(key, (this.get(key) ?? 0) + count)
  }
}

/** Records what happened in a run, and checks it against `CHECKS`. */
export class Checker {
  readonly violations: { check: Check; detail: string }[] = []
  readonly outcomes = new Counts()
  /** How often each fault really occurred, by fault or by `fault/upstream`. */
  readonly hits = new Counts()
  /** Set while the traffic that leads up to a pause runs. A request that ends then has waited all of its time. */
  isPauseToCome = false
  readonly #arrived = new Set<number>()
  readonly #answeredUnrepeatable: number[] = []
  readonly #failed: [RequestPlan, Observed][] = []
  readonly #refused: number[] = []
  /** The status that each request's client saw, by number. It is 0 for none, and negative if the answer was not whole. */
  readonly #statuses: number[] = []
  #recordRead = 0

  /** How many requests were told `overloaded`. */
  get refusals(): number {
    return this.#refused.length
  }

  addViolation(check: Check, detail: string): void {
    this.violations.push({ check, detail })
  }

  checkResponse(plan: RequestPlan, seen: Observed): void {
    const fail = (check: Check) => this.addViolation(check, JSON.stringify({ plan, seen }))
    if (this.#statuses[plan.number] !== undefined) fail('accounted')
    this.#statuses[plan.number] = (seen.status ?? 0) * (seen.end === 'whole' ? 1 : -1)
    if (seen.status === 200 && seen.number !== plan.number) fail('mixed')
    else if (seen.end === 'hung') fail('hung')
    else if (seen.end === 'left') this.outcomes.add('given up by the client')
    else if (isOverloaded(plan, seen)) {
      this.#refused.push(plan.number)
      if (!/^[1-9]\d*$/.test(seen.retryAfter ?? '')) fail('shed')
      else if (plan.phase === 'overload') this.outcomes.add('told overloaded')
      else if (wasStarved(plan, seen, this.isPauseToCome)) this.outcomes.add('told overloaded on a busy machine')
      else fail('shed')
    } else if (seen.end === 'broken' || seen.status !== 200) this.#failed.push([plan, seen])
    else if (!isTheAnswer(plan, seen)) fail('cutAnswer')
    else {
      this.outcomes.add('answered whole')
      if (!isRepeatable(plan.method)) this.#answeredUnrepeatable.push(plan.number)
    }
  }

  /** `retries` counts those since before the pause. */
  checkPause(resumedAt: number, retries: number, targets: TargetView[]): void {
    if (retries > 0) this.addViolation('pause', `${retries} attempts were repeated`)
    for (const target of targets) {
      const hasFailed = target.lastFailure !== null && Date.parse(target.lastFailure.time) >= resumedAt
      if (hasFailed || target.state !== 'healthy') this.addViolation('pause', JSON.stringify(target))
    }
  }

  /** Compares the clients' view of requests 1 to `sent` with the gateway's. `counted` is its `sluice_shed_total`. */
  checkAccounts(sent: number, { statuses, loggedTwice, shed }: AccessLog, counted: number): void {
    const fail = (detail: string) => this.addViolation('accounted', detail)
    for (let number = 1; number <= sent; number++) {
      const [seen, logged] = [this.#statuses[number], statuses[number]]
      if (seen === undefined) fail(`request ${number} has no end`)
      else if (logged === undefined ? seen !== 0 || this.#arrived.has(number) : seen > 0 && seen !== logged)
        fail(`request ${number}: its client saw ${Math.abs(seen)}, and the log has ${logged}`)
    }
    for (const number of loggedTwice) fail(`request ${number} is logged twice`)
    if (counted !== shed) fail(`the log has ${shed} that were told overloaded, and the metric ${counted}`)
  }

  /** Reads the lines that the targets have added to their record. */
  readRecord(file: string): void {
    const text = readFileSync(file, 'latin1')
    const end = text.lastIndexOf('\n') + 1
    for (const line of text.slice(this.#recordRead, end).split('\n')) {
      const [event, number, fault, upstream] = line.split('\t')
      if (event === 'hit') this.hits.add(`${fault}/${upstream}`)
      else if (event === 'bad upload') this.addViolation('cutUpload', `request ${number}`)
      else if (event === 'arrived') {
        if (this.#arrived.has(Number(number))) this.addViolation('twice', `request ${number}`)
        this.#arrived.add(Number(number))
      }
    }
    this.#recordRead = end
  }

  /** Runs the checks that need the targets' complete record and the gateway's log of failures. */
  finish(log: AccessLog, healthyHost: string): void {
    for (const number of this.#answeredUnrepeatable) {
      if (!this.#arrived.has(number)) this.addViolation('unrecorded', `request ${number}`)
    }
    for (const number of this.#refused) {
      if (this.#arrived.has(number)) this.addViolation('shed', `request ${number} was refused after it had arrived`)
    }
    for (const line of log.bugs) this.addViolation('bug', line)
    for (const [plan, seen] of this.#failed) {
      const line = log.failures.get(plan.number)
      const fail = (check: Check) => this.addViolation(check, JSON.stringify({ plan, seen, line }))
      // A reset discards what its receiver has not read yet, so a head that was sent may never be seen.
      const began = (seen.status ?? line?.status) === 200
      const wasAccepted = seen.status !== undefined || plan.number in log.statuses || this.#arrived.has(plan.number)
      // A stream that was begun just before the signal can still reach the gateway after its GOAWAY.
      const cameLate = plan.phase === 'shutdown' || (plan.phase === 'before shutdown' && seen.isRefusedStream)
      if (cameLate && !wasAccepted) this.outcomes.add('not accepted in the shutdown')
      else if (plan.phase !== undefined) fail(plan.phase === 'before shutdown' ? 'shutdown' : plan.phase)
      else if (!began && isRepeatable(plan.method)) fail('lost')
      // On an overloaded machine even the healthy target can miss the read timeout.
      else if (String(line?.target).includes(healthyHost) && line?.code !== 'read_timeout') fail('healthy')
      else if (!began) this.outcomes.add('POST or PATCH failed, not repeated')
      else this.outcomes.add(seen.status ? 'visibly cut after the head' : 'cut with its head sent but unread')
    }
  }
}
