import { hasImportedModules } from '../config/modules/import-file.js'
import { describeThrown } from '../config/modules/thrown.js'
import { UnusableSetting } from '../config/unusable-setting.js'
import { ModuleInstance } from '../interceptors/module/module.js'
import { allChains } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import { silentLog } from '../telemetry/log.js'
import { systemClock } from '../time/clock.js'
import { checkDiscovery } from '../upstream/discovery/check.js'

/** Loads each `module` as a start would, and stops it again. That of a registry is not called. Rejects with a `ConfigError`. */
export async function checkModules(config: Config): Promise<void> {
  for (const { name, discovery } of Object.values(config.upstreams)) {
    if (discovery === undefined) continue
    await checkDiscovery(name, discovery, systemClock).catch((error: unknown) => {
      throw UnusableSetting.located(error, config.sources)
    })
  }
  const chains = [...allChains(config), ...(config.gatewayApi?.chains ?? [])]
  const items = chains.flatMap((chain) => chain.interceptors)
  for (const { module, written } of new Map(items.map((item) => [item.written.id, item])).values()) {
    if (module === undefined) continue
    const instance = new ModuleInstance(module, written, { clock: systemClock, log: silentLog })
    try {
      await instance.prepare()
    } catch (error) {
      throw UnusableSetting.located(error, config.sources)
    } finally {
      instance.close()
    }
  }
}

/** Keeps an unhandled rejection in a user's module from crashing the gateway, and with it every other route. */
export function logUnhandledRejections(): void {
  process.on('unhandledRejection', (reason) => {
    if (!hasImportedModules()) throw reason
    const stack = reason instanceof Error ? reason.stack : undefined
    const line = { level: 'error', time: new Date(), cause: describeThrown(reason), stack, msg: 'unhandled rejection' }
    process.stderr.write(`${JSON.stringify(line)}\n`)
  })
}
