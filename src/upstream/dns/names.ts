import type { DnsSettings } from '../../config/settings.js'
import type { Cancellation } from '../../http/cancellation.js'
import { Alarm } from '../../time/alarm.js'
import type { Origin } from '../origin.js'
import type { Scope } from '../scope.js'
import type { Target } from '../target.js'
import { WaitingRoom } from './waiting-room.js'
import { WatchedName } from './watched-name.js'

/** How long after the start a backup is held back for the first answer about an ordinary target. */
const BACKUP_HOLD_MS = 1000

/** The names among an upstream's URLs, and the requests that cannot go on until one of them has addresses. */
export class Names {
  /** Whether some name has had no answer yet. */
  incomplete: boolean
  readonly #watched = new Map<string | undefined, WatchedName>()
  readonly #origins: readonly Origin[]
  readonly #servers: string
  readonly #room: WaitingRoom
  readonly #hold: Alarm
  readonly #serving: () => readonly Target[]
  #holdsBackups = false

  /** `onOutcome` hears of each lookup's end, and must bring what `serving` gives up to date. */
  constructor(
    origins: readonly Origin[],
    settings: DnsSettings,
    scope: Scope,
    { serving, onOutcome }: { serving: () => readonly Target[]; onOutcome: () => void },
  ) {
    this.#origins = origins
    this.#servers = String(settings.servers)
    this.#room = new WaitingRoom(scope.clock)
    this.#serving = serving
    this.#hold = new Alarm(scope.clock, () => this.#endHold())
    const heard = (): void => {
      onOutcome()
      this.#review()
    }
    for (const { name } of origins) {
      if (name !== undefined) this.#watched.set(name, new WatchedName(name, settings, scope, heard))
    }
    this.incomplete = this.#watched.size > 0
  }

  /** Why a name has no address. */
  get failure(): unknown {
    return [...this.#watched.values()].find(({ addresses }) => addresses.length === 0)?.failure
  }

  of({ name }: Origin): WatchedName | undefined {
    return this.#watched.get(name)
  }

  inherit(predecessor: Names): void {
    if (predecessor.#servers !== this.#servers) return
    for (const [name, watched] of this.#watched) watched.addresses = predecessor.#watched.get(name)?.addresses ?? []
    this.#review()
  }

  start(): void {
    for (const watched of this.#watched.values()) watched.start()
    this.#holdsBackups = this.incomplete && this.#origins.some(({ backup }) => backup)
    if (this.#holdsBackups) this.#hold.ringIn(BACKUP_HOLD_MS)
  }

  stop(): void {
    for (const watched of this.#watched.values()) watched.stop()
    this.#endHold()
  }

  /** What a request has to wait for, if anything. */
  firstAnswer(timeout: number, cancellation: Cancellation): Promise<void> | undefined {
    if (this.#serving().length === 0) for (const watched of this.#watched.values()) watched.demand()
    return this.#isWorthWaiting() ? this.#room.wait(timeout, cancellation) : undefined
  }

  #isWorthWaiting(): boolean {
    const awaited = this.#origins.filter((origin) => this.of(origin)?.awaited)
    const [target] = this.#serving()
    if (target === undefined) return awaited.length > 0
    return this.#holdsBackups && target.origin.backup && awaited.some(({ backup }) => !backup)
  }

  #endHold(): void {
    this.#holdsBackups = false
    this.#hold.dispose()
    this.#review()
  }

  #review(): void {
    this.incomplete = [...this.#watched.values()].some(({ addresses }) => addresses.length === 0)
    if (!this.#isWorthWaiting()) this.#room.release()
  }
}
