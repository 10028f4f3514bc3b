import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { rig } from './rig.js'

const orOff = (min, max) => fc.oneof(fc.integer({ min, max }), fc.constant(Infinity))
const limits = fc.record({
  maxConnections: fc.integer({ min: 1, max: 4 }),
  maxIdle: orOff(0, 3),
  maxPending: fc.integer({ min: 0, max: 5 }),
  ttl: orOff(20, 200),
  maxRequests: orOff(1, 4),
  idleTimeout: orOff(5, 80),
})
const shape = fc.record({ endpoints: fc.integer({ min: 1, max: 3 }), capacity: fc.constantFrom(1, 1, 3) })

const pick = (list, n) => list[n % list.length]
const isOpen = (connection) => connection.closes === 0
const isHeld = (claim) => claim.lease !== undefined && !claim.released
const isUndecided = (claim) => claim.lease === undefined && claim.error === undefined
const holdersOf = (world, connection) => world.claims.filter((c) => isHeld(c) && c.lease.connection === connection)

const ACTIONS = {
  claim: (world, n) => world.claim({ to: n % 2 ? world.endpoints : [pick(world.endpoints, n >> 1)], acquire: 10 + n }),
  release(world, n) {
    const claim = pick(world.claims.filter(isHeld), n)
    if (claim === undefined) return
    claim.lease.connection.freedAt = world.clock.now()
    claim.released = true
    claim.lease.release()
    claim.lease.release()
  },
  stream(world, n) {
    const claim = pick(world.claims.filter(isHeld), n)
    if (claim !== undefined) Object.assign(claim, { streaming: true }).lease.markStreaming()
  },
  abort: (world, n) => pick(world.claims.filter(isUndecided), n)?.abort(),
  connect: (world, n) => pick(world.dials, n)?.succeed(),
  refuse: (world, n) => pick(world.dials, n)?.fail(),
  peerCloses(world, n) {
    const connection = pick(world.connections.filter(isOpen), n)
    if (connection !== undefined) Object.assign(connection, { gone: true }).watcher.retire('peer')
  },
  drain: (world, n) => world.pool.drain(pick(world.endpoints, n)),
  advance: (world, n) => world.clock.advance(n),
  stall: (world, n) => world.clock.jump(n),
}
const frequent = ['claim', 'claim', 'claim', 'release', 'release', 'connect', 'connect', 'connect']
const step = fc.tuple(fc.constantFrom(...Object.keys(ACTIONS), ...frequent), fc.nat(40))

function checkNewLeases(world) {
  const { settings, clock } = world
  for (const claim of world.claims.filter((c) => c.lease !== undefined && !c.checked)) {
    const { connection, connectMs, idleMs } = claim.lease
    const wasIdle = holdersOf(world, connection).every((holder) => !holder.checked)
    connection.uses = (connection.uses ?? 0) + 1
    assert.ok(claim.to.includes(connection.endpoint), 'a lease leads to a wanted endpoint')
    assert.ok(!connection.gone, 'a closed connection is not leased')
    assert.ok(connection.uses <= settings.maxRequests, 'maxRequests holds')
    assert.ok(clock.now() - connection.openedAt < settings.ttl, 'a connection past its TTL is not leased')
    if (wasIdle && connectMs === undefined) {
      const stood = clock.now() - (connection.freedAt ?? connection.openedAt)
      assert.ok(stood < settings.idleTimeout && idleMs <= stood, 'a connection idle for too long is not leased')
    }
    claim.checked = true
  }
}

function checkLimits(world) {
  const { settings, pool, connections, dials, claims, closes } = world
  const open = connections.filter(isOpen)
  const idle = open.filter((connection) => holdersOf(world, connection).length === 0)
  const working = open.filter((connection) => holdersOf(world, connection).some((holder) => !holder.streaming))
  const gauges = pool.gauges()
  assert.ok(idle.length + working.length + dials.length <= settings.maxConnections, 'maxConnections holds')
  assert.ok(idle.length <= settings.maxIdle, 'maxIdle holds')
  assert.ok(gauges.pending <= settings.maxPending, 'maxPending holds')
  assert.ok(!idle.some((connection) => connection.gone), 'a connection that its peer closed is dropped')
  assert.deepEqual(
    [gauges.idle, gauges.leased + gauges.streaming, gauges.connecting],
    [idle.length, open.length - idle.length, dials.length],
  )
  const waitingForDials = claims.filter(isUndecided).length - gauges.pending
  const seats = dials.reduce((sum, dial) => sum + Math.min(dial.endpoint.expectedCapacity, settings.maxPending + 1), 0)
  assert.ok(waitingForDials >= dials.length && waitingForDials <= seats, 'every waiter is in the queue or at a dial')
  assert.equal(closes.length, connections.length - open.length, 'every close is counted')
  for (const connection of connections) {
    assert.ok(connection.closes <= 1, 'a connection is closed once')
    const room = isOpen(connection) ? connection.capacity : 0
    assert.ok(holdersOf(world, connection).length <= room, 'leases fit their connection')
  }
  if (gauges.pending > 0) {
    assert.equal(gauges.idle, 0, 'nobody waits beside an idle connection')
    assert.equal(gauges.leased + gauges.connecting, settings.maxConnections, 'nobody waits beside a free place')
  }
}

/** Ends all work, then checks that nothing is left. */
async function windDown(world) {
  for (let round = 0; world.claims.some((claim) => isHeld(claim) || isUndecided(claim)); round++) {
    assert.ok(round < 200, 'no waiter is stranded')
    ACTIONS.release(world, 0)
    ACTIONS.connect(world, 0)
    await world.turn()
  }
  await world.pool.close()
  assert.equal(world.connections.filter(isOpen).length, 0)
  assert.equal(world.clock.pending, 0, 'no timer is left')
}

t.test('no order of events breaks a limit, loses a lease or strands a waiter', async (t) => {
  const outcomes = new Set()
  const steps = fc.array(step, { maxLength: 80, size: 'max' })
  const property = fc.asyncProperty(limits, shape, steps, async (limits, shape, steps) => {
    const world = rig(limits, { ...shape, manualDials: true })
    for (const [action, n] of steps) {
      await ACTIONS[action](world, n)
      await world.turn()
      checkNewLeases(world)
      checkLimits(world)
    }
    await windDown(world)
    for (const outcome of [...world.closes, ...world.claims.map((claim) => claim.error)]) outcomes.add(outcome)
  })
  await fc.assert(property, { seed: 20261221, numRuns: 1000 })
  const reached = ['ttl', 'idle', 'max_idle', 'max_requests', 'peer', 'drained', 'pool_full', 'pool_timeout']
  t.same(
    reached.filter((outcome) => !outcomes.has(outcome)),
    [],
    'the runs reached every outcome',
  )
})
