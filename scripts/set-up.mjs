// Makes a checkout ready to run: installs what is missing, then builds what has changed.
import { spawnSync } from 'node:child_process'
import { existsSync, lstatSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const { env, execPath } = process
process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const readJson = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined)

function isInstalled() {
  return Object.entries(readJson('package-lock.json').packages).every(
    ([path, { version, optional }]) => path === '' || optional || readJson(`${path}/package.json`)?.version === version,
  )
}

/** Whether npm runs this as `prepare` in an install that leaves the compiler out on purpose. */
function isProductionInstall() {
  const omitsDev = env.npm_config_omit?.includes('dev') || env.NODE_ENV === 'production'
  return omitsDev && ['ci', 'install'].includes(env.npm_command)
}

/** Whether npm is installing from git by a global link to its temporary clone, which it then deletes. */
function isDoomedGlobalInstall() {
  return env._PACOTE_NO_PREPARE_ && env.npm_config_global === 'true' && env.npm_config_install_links !== 'true'
}

function fail(message) {
  console.error(message)
  process.exit(1)
}

function install() {
  if (isDoomedGlobalInstall()) fail('To install globally from a git URL, add --install-links to the command.')
  // `npm ci` would empty the folder that the link leads to.
  if (lstatSync('node_modules', { throwIfNoEntry: false })?.isSymbolicLink()) {
    fail('node_modules is a link, and does not match package-lock.json. Install where it leads, or remove it.')
  }
  console.error('Installing dependencies…')
  // The settings of the npm command that runs this script are inherited, so those that matter are overridden.
  const overrides = ['--include=dev', '--global=false', '--dry-run=false']
  run(env.npm_execpath, 'ci', ...overrides, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund')
}

// Standard output is left to the command that the user asked for, such as `npm pack --json`.
function run(script, ...args) {
  const { status } = spawnSync(execPath, [script, ...args], { stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

if (!isInstalled()) {
  if (isProductionInstall()) process.exit(0)
  install()
}
run('node_modules/typescript/bin/tsc', '--build')
