import type { HealthSettings } from '../../config/settings.js'
import type { BodySink } from '../../http/body.js'
import type { Cancellation } from '../../http/cancellation.js'
import { HeaderList } from '../../http/header-list.js'
import { createRequest } from '../../http/messages.js'
import type { Target } from '../target.js'

/** A check has one deadline for everything, which cancels it. */
const NO_TIMEOUTS = {
  acquire: Infinity,
  connect: Infinity,
  write: Infinity,
  read: Infinity,
  total: Infinity,
  stream: Infinity,
}

const ignore = (): void => {}
const NOWHERE: BodySink = { write: () => true, end: ignore, fail: ignore }

export interface Probe extends HealthSettings {
  /** The `Host` to send, when that is not the URL's. */
  host: string | undefined
}

/** Asks a target for the status of its health path, on a connection that no pool knows of. */
export async function probe(target: Target, { path, host }: Probe, cancellation: Cancellation): Promise<number> {
  const connection = await target.dial(Infinity, cancellation)
  const request = { ...createRequest('GET', path, new HeaderList(['user-agent', 'sluice-health-check'])), cancellation }
  connection.watch({ retire: ignore, capacityChanged: ignore })
  const exchange = new Promise<number>((resolve, reject) => {
    let status: number | undefined
    // The body is read to its end, as hanging up early would show as an error in the target's log.
    const release = (): void => (status === undefined ? undefined : resolve(status))
    connection.send(
      {
        request,
        path,
        host,
        timeouts: NO_TIMEOUTS,
        respond(response) {
          status = response.status
          if (response.body === undefined) release()
          else response.body.pipe(NOWHERE)
        },
        fail: reject,
      },
      { connection, reused: false, idleMs: 0, connectMs: undefined, markStreaming: ignore, release },
    )
  })
  return exchange.finally(() => connection.close())
}
