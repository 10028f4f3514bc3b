import type { Gateway } from '../gateway/gateway.js'
import type { ConfigFiles } from './config-files.js'
import type { Signals } from './signals.js'

/** Reloads on SIGHUP and when the files change, until the gateway is told to stop. */
export function followConfig(gateway: Gateway, files: ConfigFiles, signals: Signals): void {
  let waiting: Promise<void> | undefined

  // A reload that has yet to read the files serves all who ask meanwhile.
  function reload(): Promise<void> {
    waiting ??= gateway
      .reload(() => {
        waiting = undefined
        return files.load()
      })
      // The gateway has logged it.
      .catch(() => {})
    return waiting
  }

  const watching = new AbortController()
  void signals.stopped.then(() => watching.abort())
  void files.watch(reload, watching.signal)
  signals.onReload(reload)
}
