import type { UpstreamSettings } from '../config/settings.js'
import type { HttpRequest } from '../http/messages.js'
import { drawOf, hashOf } from './hash.js'
import type { Target } from './target.js'

export type HasRoom = (target: Target) => boolean

/** Picks one of the candidates that has room, or none when the request has to wait. */
export type Balancer = (candidates: readonly Target[], hasRoom: HasRoom, request: HttpRequest) => Target | undefined

type KeyReader = (request: HttpRequest) => string | undefined

export function balancerFor(balance: UpstreamSettings['balance']): Balancer {
  if (balance === 'round-robin') return roundRobin
  return balance === 'least-requests' ? leastRequests : consistentHash(keyReader(balance.hash))
}

/** Each earns its weight, and the richest pays for all: weights 2 and 1 give a, b, a and not a, a, b. */
function roundRobin(candidates: readonly Target[], hasRoom: HasRoom): Target | undefined {
  let richest: Target | undefined
  let earned = 0
  for (const target of candidates) {
    if (!hasRoom(target)) continue
    target.credit += target.origin.weight
    earned += target.origin.weight
    if (richest === undefined || target.credit > richest.credit) richest = target
  }
  if (richest !== undefined) richest.credit -= earned
  return richest
}

const loadOf = (target: Target): number => target.running / target.origin.weight

function leastRequests(candidates: readonly Target[], hasRoom: HasRoom): Target | undefined {
  let least = Infinity
  for (const target of candidates) if (loadOf(target) < least && hasRoom(target)) least = loadOf(target)
  return roundRobin(candidates, (target) => loadOf(target) === least && hasRoom(target))
}

/** Rendezvous hashing: a key's score for one target does not depend on the others, so only keys that must move do. */
function consistentHash(keyOf: KeyReader): Balancer {
  return (candidates, hasRoom, request) => {
    const key = keyOf(request)
    if (!key) return roundRobin(candidates, hasRoom)
    const hash = hashOf(key)
    let owner: Target | undefined
    let highest = 0
    for (const target of candidates) {
      const score = target.origin.weight / -Math.log(drawOf(hash, target.hash))
      if (score <= highest) continue
      highest = score
      owner = target
    }
    return owner !== undefined && hasRoom(owner) ? owner : undefined
  }
}

function keyReader(key: string): KeyReader {
  if (key === 'ip') return ({ context }) => context.clientIp
  const name = key.slice(key.indexOf('.') + 1)
  if (key.startsWith('cookie.')) return ({ headers }) => cookieValue(headers.getAll('cookie'), `${name}=`)
  return name.toLowerCase() === 'host' ? ({ context }) => context.host : ({ headers }) => headers.get(name)
}

function cookieValue(fields: string[], start: string): string | undefined {
  const pairs = fields.flatMap((field) => field.split(';')).map((pair) => pair.trim())
  return pairs.find((pair) => pair.startsWith(start))?.slice(start.length)
}
