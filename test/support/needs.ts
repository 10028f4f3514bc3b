import { existsSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'

// Servers live in sbin, which is not on an ordinary user's PATH.
const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin']

/** The full path of a program, if it is installed. */
export function findProgram(program: string): string | undefined {
  return folders.map((folder) => resolve(folder, program)).find((path) => existsSync(path))
}

/**
 * Options for a test that runs outside programs (names, or absolute paths): `t.test(name, needs('nginx'), …)`.
 * It skips when one is missing, except in CI, where a skip would hide that the test never runs.
 */
export function needs(...programs: string[]): { skip: string | false } {
  const missing = programs.filter((program) => findProgram(program) === undefined).join(', ')
  if (missing === '') return { skip: false }
  if (process.env.CI === 'true') throw new Error(`Not installed: ${missing}. Add the package to the list in .ci/run.`)
  return { skip: `not installed: ${missing}` }
}
