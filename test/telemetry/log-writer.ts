// A process that logs to its real standard output: `log-writer.ts LINES exit|close`. It reports on standard error.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { createTelemetry } from '../../src/telemetry/telemetry.js'

const [lines, ending] = process.argv.slice(2)
const { log, metrics, close } = await createTelemetry({ level: 'info', access: true })
for (let line = 0; line < Number(lines); line++) {
  if (line % 100 === 0) await nextTurn()
  log.info({ line }, 'x'.repeat(1000))
}
if (ending === 'close') await close()
process.stderr.write(`dropped ${(await metrics.collect()).droppedLogLines}`)
process.exit(0)
