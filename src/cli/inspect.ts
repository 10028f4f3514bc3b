import { configJsonSchema, loadConfig, printableConfig } from '../config/index.js'
import { configPath, requireValid } from './choose-config.js'
import { tryModules } from './modules.js'

export async function check(options: { config?: string; print?: boolean }): Promise<void> {
  const path = configPath(options)
  const config = await requireValid(loadConfig(path))
  await requireValid(tryModules(config))
  if (options.print) return writeJson(printableConfig(config))
  const contents = `${count(config.routes.length, 'route')}, ${count(Object.keys(config.upstreams).length, 'upstream')}`
  process.stdout.write(`${path} is valid: ${contents}\n`)
}

export function schema(): void {
  writeJson(configJsonSchema())
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`
}

function writeJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, null, 2)}\n`)
}
