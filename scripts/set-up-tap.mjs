// tap applies .taprc's list of plugins by itself, but on that first run still gives each test file the old loaders,
// which makes the suite several times slower.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'

const built = readFileSync(new URL('../node_modules/@tapjs/test/test-built/dist/esm/index.js', import.meta.url), 'utf8')
if (built.includes('@tapjs/typescript/import')) execFileSync('tap', ['build'], { stdio: ['ignore', 2, 2] })
