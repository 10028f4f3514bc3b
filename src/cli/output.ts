import { EXIT } from './failure.js'

let isOutputTheResult = true

/** Unheard, a write that fails would end the process with a stack. */
export function guardOutput(): void {
  process.stderr.on('error', () => {})
  process.stdout.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    // A reader that has seen enough, as in `sluice schema | head`, is no failure.
    if (code === 'EPIPE' || !isOutputTheResult) return
    process.stderr.write(`The output could not be written: ${message}\n`)
    process.exitCode = EXIT.failure
  })
}

/** From here on standard output is a log, which drops and counts what a full disk does not take. */
export function useOutputAsLog(): void {
  isOutputTheResult = false
}

/** Ends the process as soon as its output has been taken, whatever else is still open. */
export function exitOnceWritten(): void {
  process.stderr.write('', () => process.stdout.write('', () => process.exit()))
}
