import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { ConfigError } from '../config/config-error.js'
import { ObjectSource } from '../gateway/config-sources/object.js'
import { CliError, EXIT } from './cli-error.js'

const DEFAULT_PATH = './config'
const PACKAGED_PATH = fileURLToPath(new URL('../../config', import.meta.url))

const NO_CONFIG = `There is no ${DEFAULT_PATH} here. Choose one of:
  --config PATH               use a config file or folder
  sluice --to URL             forward everything to one upstream, with no config
  sluice --demo               try it out on a sample upstream`

export function configPath({ config, demo }: { config?: string; demo?: boolean }): string {
  // An unset shell variable must not quietly select another config.
  if (config === '') throw new CliError('--config needs the path of a file or folder, but it is empty', EXIT.usage)
  const chosen = config ?? process.env.SLUICE_CONFIG
  if (chosen) return chosen
  if (existsSync(DEFAULT_PATH)) return DEFAULT_PATH
  if (demo) return PACKAGED_PATH
  throw new CliError(NO_CONFIG)
}

/** Turns a `ConfigError` into a `CliError`, which ends the command. */
export async function requireValid<T>(loading: Promise<T>): Promise<T> {
  try {
    return await loading
  } catch (error) {
    throw error instanceof ConfigError ? new CliError(error.message) : error
  }
}

export interface ForwardingOptions {
  listen?: string
  preserveHost?: boolean
}

/** The config that `--to` stands for. Its mistakes are reported by the flag or variable that they came from. */
export function forwardingSource(to: string, { listen, preserveHost }: ForwardingOptions): ObjectSource {
  // With --listen this may be one gateway of several, and they cannot all have the usual admin port.
  const adminPort = listen === undefined ? 9464 : 0
  try {
    return new ObjectSource({
      server: { listen: listen ?? '${SLUICE_PORT:-8080}' },
      admin: { listen: `\${SLUICE_ADMIN_PORT:-${adminPort}}` },
      upstreams: { upstream: { url: to, host: preserveHost ? 'preserve' : 'upstream' } },
      routes: [{ name: 'all', match: { prefix: '/' }, upstream: 'upstream' }],
    })
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error
    const lines = error.problems.map(({ setting = '', message }) => `${flagOrVariableFor(setting, listen)}: ${message}`)
    throw new CliError(lines.join('\n'), EXIT.usage)
  }
}

/** A listener's failure names the setting to change, but with `--to` there is no config to change it in. */
export function withForwardingFlags(message: string): string {
  return message.replace('server.listen', '--listen').replace('admin.listen', 'SLUICE_ADMIN_PORT')
}

function flagOrVariableFor(setting: string, listen: string | undefined): string {
  if (setting.startsWith('server')) return listen === undefined ? 'SLUICE_PORT' : '--listen'
  return setting.startsWith('admin') ? 'SLUICE_ADMIN_PORT' : '--to'
}
