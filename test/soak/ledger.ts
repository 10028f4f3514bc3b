import { readFileSync } from 'node:fs'
import type { LogLine } from '../support/gateway-client.js'
import { isTheAnswer, type Seen } from './client.js'
import { isRepeatable, type Plan } from './plan.js'

export const CHECKS = {
  lost: 'no repeatable request fails before its response began',
  twice: 'no POST or PATCH arrives twice',
  unrecorded: 'every answered POST or PATCH is on record',
  mixed: "no client gets another's answer",
  cutAnswer: 'no cut or changed answer looks whole',
  cutUpload: 'no cut or changed upload looks whole',
  hung: 'no request hangs',
  steady: 'nothing that the healthy target serves is broken off',
  streams: 'streams deliver in order, and none to the healthy target ends',
  leftover: 'at rest no request, lease, waiter, timer or socket is left',
  heap: 'the heap is flat',
  bug: 'the gateway logs no internal error',
  missed: 'every kind of fault hit',
}
export type Check = keyof typeof CHECKS

export class Tally extends Map<string, number> {
  add(key: string, count = 1): void {
    this.set(key, (this.get(key) ?? 0) + count)
  }
}

/** What happened in a run, and the judge of it. */
export class Ledger {
  readonly violations: { check: Check; detail: string }[] = []
  readonly outcomes = new Tally()
  /** By fault, or by `fault/upstream`. */
  readonly hits = new Tally()
  readonly #arrived = new Set<number>()
  readonly #answeredOnce: number[] = []
  readonly #failed: [Plan, Seen][] = []
  #recordRead = 0

  violate(check: Check, detail: string): void {
    this.violations.push({ check, detail })
  }

  judge(plan: Plan, seen: Seen): void {
    const fail = (check: Check) => this.violate(check, JSON.stringify({ plan, seen }))
    if (seen.status === 200 && seen.number !== plan.number) fail('mixed')
    else if (seen.end === 'hung') fail('hung')
    else if (seen.end === 'left') this.outcomes.add('given up by the client')
    else if (seen.end === 'broken' || seen.status !== 200) this.#failed.push([plan, seen])
    else if (!isTheAnswer(plan, seen)) fail('cutAnswer')
    else {
      this.outcomes.add('answered whole')
      if (!isRepeatable(plan.method)) this.#answeredOnce.push(plan.number)
    }
  }

  /** Takes in the lines that the targets have added to their record. */
  readRecord(file: string): void {
    const text = readFileSync(file, 'latin1')
    const end = text.lastIndexOf('\n') + 1
    for (const line of text.slice(this.#recordRead, end).split('\n')) {
      const [event, number, fault, upstream] = line.split('\t')
      if (event === 'hit') this.hits.add(`${fault}/${upstream}`)
      else if (event === 'bad upload') this.violate('cutUpload', `request ${number}`)
      else if (event === 'arrived') {
        if (this.#arrived.has(Number(number))) this.violate('twice', `request ${number}`)
        this.#arrived.add(Number(number))
      }
    }
    this.#recordRead = end
  }

  /** Judges what needs the whole record, and the gateway's log of failures. */
  close(logged: Map<number, LogLine>, steadyHost: string): void {
    for (const number of this.#answeredOnce) {
      if (!this.#arrived.has(number)) this.violate('unrecorded', `request ${number}`)
    }
    for (const [plan, seen] of this.#failed) {
      const line = logged.get(plan.number)
      const fail = (check: Check) => this.violate(check, JSON.stringify({ plan, seen, line }))
      // A reset discards what its receiver has not read yet, so a head that was sent may never be seen.
      const began = (seen.status ?? line?.status) === 200
      if (!began && isRepeatable(plan.method)) fail('lost')
      // On an overloaded machine even the healthy target can miss the read timeout.
      else if (String(line?.target).includes(steadyHost) && line?.code !== 'read_timeout') fail('steady')
      else if (!began) this.outcomes.add('POST or PATCH failed, not repeated')
      else this.outcomes.add(seen.status ? 'visibly cut after the head' : 'cut with its head sent but unread')
    }
  }
}
