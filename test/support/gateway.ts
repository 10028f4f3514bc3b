import { createInterface } from 'node:readline'
import { PassThrough } from 'node:stream'
import type { Test } from 'tap'
import { urlOf } from '../../src/gateway/address-url.js'
import type { Reload } from '../../src/gateway/config-source.js'
import { createGateway, type Gateway, type GatewayOptions } from '../../src/gateway/gateway.js'
import { KubernetesSource } from '../../src/kubernetes/source.js'
import { resolveConfig } from '../../src/schema/index.js'
import { type GatewayClient, gatewayClient, type LogLine, onFreePorts, type PlainConfig } from './gateway-client.js'
import { Journal } from './journal.js'

export { forwardTo } from './gateway-client.js'

/**
 * Starts a gateway in this process, from a config as a user would write it. Ports default to ones that the system
 * chooses. For the real executable, see cli.ts.
 */
export async function startGateway(
  t: Test,
  config: PlainConfig,
  options: Pick<GatewayOptions, 'clock' | 'createService'> = {},
): Promise<GatewayClient & { gateway: Gateway; reload(config: PlainConfig): Promise<void>; reloadWith: Reload }> {
  const logs = new Journal<LogLine>('log line')
  const logDestination = new PassThrough()
  createInterface({ input: logDestination }).on('line', (line) => logs.add(JSON.parse(line)))

  let reloadWith: Reload
  const watch = (reload: Reload) => {
    reloadWith = reload
  }
  const gateway = createGateway(new KubernetesSource({ initial: resolveForTest(config), watch }), {
    ...options,
    logDestination,
  })
  await gateway.start()
  t.teardown(() => gateway.close())
  const { addresses, adminAddress } = gateway
  const reload = (next: PlainConfig) => reloadWith(async () => resolveForTest(next))
  return {
    gateway,
    reload,
    reloadWith,
    ...gatewayClient(t, addresses.map(urlOf), adminAddress && urlOf(adminAddress), logs),
  }
}

export function resolveForTest(config: PlainConfig) {
  // No grace unless the test asks for one, so that a request left hanging does not hold up the teardown.
  const server = { shutdown: { grace: '0s' }, ...config.server }
  return resolveConfig(onFreePorts({ ...config, server }))
}
