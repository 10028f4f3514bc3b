import { setTimeout as sleep } from 'node:timers/promises'
import { Stamps } from '../config/files/stamps.js'
import { ConfigError, loadConfig } from '../config/index.js'
import type { Config } from '../config/settings.js'

const LOOK_EVERY_MS = 200
/** Files that never come to rest are still loaded after so many looks. */
const MAX_RESTLESS_LOOKS = 25
const MAX_READS = 3
const EMPTIED = 'this file has become empty, as if it were being written; if that is meant, put a blank line in it'

/**
 * A config on disk, and whether it has changed since it was loaded. It polls, because change events get lost: on
 * network and container mounts, behind a link that is swapped, and in a folder that is replaced or does not exist yet.
 */
export class ConfigFiles {
  readonly #path: string
  /** Of the last load, also if it failed: the remedy may be in a file that only that config names. */
  #latest = new Stamps()
  #lastValid = new Stamps()

  constructor(path: string) {
    this.#path = path
  }

  async load(): Promise<Config> {
    for (let reads = 1; ; reads++) {
      const stamps = new Stamps()
      const [loaded] = await Promise.allSettled([loadConfig(this.#path, { stamps })])
      // What changed while it was read may be half of one config and half of the next.
      if (reads < MAX_READS && (await stamps.changes()) !== undefined) continue
      this.#latest = stamps
      if (loaded.status === 'rejected') throw loaded.reason
      // Without one of its files, or with an empty secret, a config can be valid and still be wrong.
      const emptied = stamps.emptiedSince(this.#lastValid)
      if (emptied.length > 0) throw new ConfigError(emptied.map((file) => ({ position: { file }, message: EMPTIED })))
      this.#lastValid = stamps
      return loaded.value
    }
  }

  /** Calls `reload` whenever the files have changed and come to rest, until `stop` is aborted. */
  async watch(reload: () => Promise<void>, stop: AbortSignal): Promise<void> {
    let before: string | undefined
    let restless = 0
    while (!stop.aborted) {
      await sleep(LOOK_EVERY_MS, undefined, { ref: false })
      const stamps = this.#latest
      const changes = await stamps.changes()
      const isDue = changes !== undefined && (changes === before || restless >= MAX_RESTLESS_LOOKS)
      // A signal may have had them loaded meanwhile.
      if (isDue && stamps === this.#latest && !stop.aborted) await reload()
      before = isDue ? undefined : changes
      restless = before === undefined ? 0 : restless + 1
    }
  }
}
