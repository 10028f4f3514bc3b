import t from 'tap'
import { idleScene } from './idle-scene.js'

/** It has learned 800 ms from an upstream whose limit has since become `limit`. */
async function changedTo(limit: number, limits = {}, shape = {}) {
  const scene = idleScene(() => 1000, limits, shape)
  await scene.bursts(3, 1, 1500)
  scene.limit = () => limit
  return scene
}

for (const [limit, learned] of [
  [400, 320],
  [850, 680],
  [1500, 1200],
  [5000, 4000],
]) {
  t.test(`a limit that moves from 1000 to ${limit} ms is followed within three closes`, async (t) => {
    const scene = await changedTo(limit)
    await scene.bursts(2, 1, 6000)
    t.equal(scene.learned(), 800)
    await scene.bursts(1, 1, 6000)
    t.equal(scene.learned(), learned)
    t.equal(scene.logged.length, 2)
  })
}

t.test('a limit rises under traffic at the new edge, and no request tries that age', async (t) => {
  const scene = await changedTo(3000)
  for (let count = 0; count < 12; count++) t.equal((await scene.burst(1, 2995)).reused, false)
  t.equal(scene.learned(), 2400)
})

t.test('a limit is forgotten when a canary lives to idleTimeout', async (t) => {
  const scene = await changedTo(Infinity)
  await scene.burst(3, 29_999)
  t.same([scene.open().length, scene.pool.gauges().idle, scene.learned()], [1, 1, 800])
  scene.clock.advance(1)
  t.same([scene.open().length, scene.learned(), scene.clock.pending], [0, undefined, 0])
  t.same(scene.logged.at(-1), ['idle limit forgotten', { upstream: 'app', target: 'target-0' }])
})

t.test('after a canary has confirmed the limit, there is none for a while', async (t) => {
  const scene = await changedTo(1000)
  const openAfterRetiring = []
  for (const pause of [200, 10_000, 0]) {
    await scene.burst(1, 900)
    openAfterRetiring.push(scene.open().length)
    scene.clock.advance(pause)
  }
  t.same(openAfterRetiring, [1, 0, 1])
})

for (const setting of ['maxConnections', 'maxPerTarget', 'maxIdle']) {
  t.test(`a canary gives way to ${setting}, and three that outlived the limit disprove it`, async (t) => {
    const scene = await changedTo(Infinity, { [setting]: 1 })
    await scene.burst(1, 5000)
    const [canary] = scene.open()
    await scene.burst(1, 5000)
    t.same([canary.closes, scene.open().length, scene.learned()], [1, 1, 800])
    await scene.bursts(2, 1, 5000)
    t.equal(scene.learned(), undefined)
  })
}

t.test('a canary does not keep a pool from closing', async (t) => {
  const scene = await changedTo(Infinity)
  await scene.burst(1, 900)
  await scene.pool.close()
  t.same([scene.open().length, scene.clock.pending], [0, 0])
})
