// These run the built executable: `npm test` builds first, and `npm run build` does it by hand.
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Test } from 'tap'
import { type GatewayClient, gatewayClient, type LogLine, onFreePorts, type PlainConfig } from './gateway-client.js'
import { Journal } from './journal.js'
import { type Outcome, type Program, type ProgramOptions, runProgram, startProgram } from './program.js'
import { tempFolder } from './temp-folder.js'
import { unusedPort } from './upstream.js'

export { forwardTo } from './gateway-client.js'

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url))
export const SLUICE = [process.execPath, join(CHECKOUT, 'dist/cli/main.js')]

// The developer's own settings must not reach a test.
for (const name of Object.keys(process.env)) if (name.startsWith('SLUICE_')) delete process.env[name]

/** Runs `sluice` to its end. */
export function runSluice(t: Test, args: string[], options?: ProgramOptions): Promise<Outcome> {
  return runProgram(t, [...SLUICE, ...args], options)
}

/** Runs `sluice` on a config, as `startGateway` does in this process. The log level must let `info` through. */
export async function spawnGateway(t: Test, config: PlainConfig, options?: ProgramOptions) {
  const file = join(tempFolder(t, { 'gateway.json': JSON.stringify(onFreePorts(config)) }), 'gateway.json')
  return { file, ...(await serving(t, [...SLUICE, '--config', file], options)) }
}

/** Starts any command that serves, and waits until its log says where. */
export async function serving(
  t: Test,
  command: string[],
  options: ProgramOptions & { patienceMs?: number } = {},
): Promise<GatewayClient & Program> {
  const program = startProgram(t, command, options)
  const logs = new Journal<LogLine>('log line')
  program.stdout.follow((line) => line.startsWith('{') && logs.add(JSON.parse(line)))
  const { urls, admin } = await program.unlessEnded(logs.find((line) => line.msg === 'listening', options.patienceMs))
  return { ...program, ...gatewayClient(t, urls as string[], admin as string | undefined, logs) }
}

/** The environment that moves the shipped config and the demo upstream off their usual ports. */
export async function demoPorts(): Promise<Record<string, string>> {
  return { SLUICE_PORT: '0', SLUICE_ADMIN_PORT: '0', SLUICE_DEMO_PORT: String(await unusedPort()) }
}
