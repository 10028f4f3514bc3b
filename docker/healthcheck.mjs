// The image's health check. The slim base has neither curl nor wget.
import { get } from 'node:http'

// The sample config and --to take the admin port from SLUICE_ADMIN_PORT.
const url = process.env.SLUICE_HEALTH_URL || `http://127.0.0.1:${process.env.SLUICE_ADMIN_PORT || 9464}/healthz`

function fail(reason) {
  console.error(`${url}: ${reason}. If the admin listener is elsewhere, set SLUICE_HEALTH_URL.`)
  process.exit(1)
}

get(url, { timeout: 4000 })
  .on('response', ({ statusCode }) => (statusCode === 200 ? process.exit(0) : fail(`status ${statusCode}`)))
  .on('timeout', () => fail('no answer'))
  .on('error', (error) => fail(error.message))
