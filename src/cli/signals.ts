import { EXIT } from './failure.js'

// One Ctrl-C can arrive twice: from the terminal, and passed on by a parent such as `npm start`.
const ECHO_MS = 500

/** Resolves on the first SIGTERM or SIGINT. Another one ends the process without waiting for running requests. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined
    const onSignal = (): void => {
      firstAt ??= performance.now()
      if (performance.now() - firstAt > ECHO_MS) process.exit(EXIT.failure)
      resolve()
    }
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal)
  })
}
