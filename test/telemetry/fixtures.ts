import { Writable } from 'node:stream'
import { RequestContext } from '../../src/http/messages.js'
import { createTelemetry } from '../../src/telemetry/telemetry.js'
import { UpstreamMeter } from '../../src/telemetry/upstream-meter.js'

/** A destination that keeps what it is given. */
export class Sink extends Writable {
  readonly writes: string[] = []

  _write(chunk, _, done) {
    this.writes.push(String(chunk))
    done()
  }

  get text() {
    return this.writes.join('')
  }
}

export async function startTelemetry(settings = {}, destination = new Sink()) {
  const telemetry = await createTelemetry({ level: 'info', access: true, ...settings }, { destination })
  return {
    ...telemetry,
    /** Reports one whole request: a plain 200, but for what is given. */
    serve({ context = {}, ...exchange } = {}) {
      telemetry.observer.started()
      telemetry.observer.finished({
        method: 'GET',
        status: 200,
        error: undefined,
        bytesIn: 0,
        bytesOut: 0,
        durationMs: 1,
        context: Object.assign(new RequestContext(), context),
        ...exchange,
      })
    },
    async entries() {
      await telemetry.close()
      const lines = destination.text.split('\n').slice(0, -1)
      return lines.map((line) => JSON.parse(line))
    },
  }
}

export function meteredUpstream(name: string) {
  const gauges = { idle: 1, leased: 2, connecting: 3, streaming: 4, pending: 5, maxConnections: 6 }
  return {
    name,
    meter: new UpstreamMeter(),
    poolGauges: () => gauges,
    targetHealth: () => ({ '127.0.0.1:3000': true }),
  }
}
