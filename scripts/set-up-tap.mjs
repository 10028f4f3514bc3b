// tap applies .taprc's list of plugins by itself, but on that first run still gives each test file the old loaders,
// which makes the suite several times slower.
import { execFileSync } from 'node:child_process'
import { createRequire } from 'node:module'

const { importLoaders } = createRequire(import.meta.resolve('tap'))('@tapjs/test')
if (importLoaders.some((loader) => loader.startsWith('@tapjs/typescript'))) {
  execFileSync('tap', ['build'], { stdio: ['ignore', 2, 2] })
}
