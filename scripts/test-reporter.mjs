// Shortens tap's output to a line for each file, all that a failing file said, and a count. `--reporter=base` has it all.
import { createInterface } from 'node:readline'

const FILE_RESULT = /^(not )?ok \d+ - (.*)/
const TEST_RESULT = /^ {4}(not )?ok \d+/
const SKIP = /^ *ok \d+.* # (SKIP|TODO)/
const NOISE = /^ *(ok \d+|# Subtest|1\.\.\d+|TAP version|$)/

const count = { passed: 0, failed: 0, skipped: 0 }
const failedFiles = []
let lines = []

function finishFile(name, hasFailed) {
  const tests = lines.filter((line) => TEST_RESULT.test(line) && !SKIP.test(line))
  const failed = tests.filter((line) => line.startsWith('    not ok')).length
  const skips = lines.filter((line) => SKIP.test(line))
  count.passed += tests.length - failed
  // A file can fail outside its tests, by crashing.
  count.failed += hasFailed ? Math.max(failed, 1) : 0
  count.skipped += skips.length

  console.log(`${hasFailed ? 'FAIL' : 'ok  '} ${name.replace(/ # time=(\d+)[\d.]*ms/, ' ($1 ms)')}`)
  for (const line of hasFailed ? lines.filter((line) => !NOISE.test(line)) : skips) console.log(line)
  if (hasFailed) failedFiles.push(name.replace(/ # .*/, ''))
  lines = []
}

let isInFileDiagnostics = false
for await (const line of createInterface({ input: process.stdin })) {
  const result = FILE_RESULT.exec(line)
  if (result) finishFile(result[2], result[1] !== undefined)
  else if (line === '  ---' || line === '  ...') isInFileDiagnostics = line === '  ---'
  else if (isInFileDiagnostics) /^ {2}(exitCode|signal|expired): (?!null)/.test(line) && console.log(`  ${line}`)
  else lines.push(line)
}

if (failedFiles.length > 0) console.log(`\nFailed:\n  ${failedFiles.join('\n  ')}`)
console.log(`\n${count.passed} passed, ${count.failed} failed${count.skipped > 0 ? `, ${count.skipped} skipped` : ''}`)
