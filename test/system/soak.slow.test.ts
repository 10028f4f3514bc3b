import t from 'tap'
import { CHECKS } from '../soak/checker.js'
import { report } from '../soak/report.js'
import { soak } from '../soak/soak.js'
import { needs } from '../support/needs.js'

const skip = process.platform !== 'linux' && 'needs /proc and all of 127.0.0.0/8'
// The run ends once every kind of fault has hit. On a busy machine the rarest kinds can take minutes.
const SECONDS = 600
t.setTimeout((SECONDS + 120) * 1000)

t.test('a short soak keeps every promise', skip ? { skip } : needs('openssl'), async (t) => {
  // On a slow machine a fifth of the traffic is fewer retries than one kill needs: two for each of 64 clients.
  const result = await soak({ requests: 4000, seed: 1, workers: 2, seconds: SECONDS, minRetries: 128 })
  for (const [check, promise] of Object.entries(CHECKS)) {
    t.same(result.checker.violations.filter((violation) => violation.check === check).slice(0, 5), [], promise)
  }
  // Last, so that a log that is cut short still shows what failed.
  t.comment(report(result))
})
