import type { Address } from '../config/settings.js'
import { GatewayError } from '../http/gateway-error.js'
import { type Listener, startListener } from './listener.js'
import { createServerState, type ServerOptions, type ServerState } from './server-state.js'

export type { ServerOptions }

export interface Server {
  /** As bound, in the order of the settings. */
  addresses: Address[]
  /**
   * Stops accepting, and resolves when the last connection has closed. What still runs after `graceMs` fails with
   * `shutting_down`. A second call can bring that moment forward.
   */
  close(graceMs: number): Promise<void>
}

/** Binds every listener, or none: if one fails, this rejects with a line that says why. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const state = createServerState(options)
  const listeners: Listener[] = []
  let stopped: Promise<void> | undefined

  function close(graceMs: number): Promise<void> {
    stopped ??= stop(listeners, state)
    if (graceMs === Infinity) return stopped
    const deadline = state.clock.after(graceMs, () => state.connections.abort(new GatewayError('shutting_down')))
    return stopped.finally(() => deadline.cancel())
  }

  try {
    for (const settings of options.settings.listen) listeners.push(await startListener(settings, state))
  } catch (error) {
    await close(0)
    throw error
  }
  return { addresses: listeners.map(({ address }) => address), close }
}

async function stop(listeners: Listener[], { connections }: ServerState): Promise<void> {
  for (const listener of listeners) listener.stopAccepting()
  await connections.drain()
  await Promise.all(listeners.map((listener) => listener.dispose()))
}
