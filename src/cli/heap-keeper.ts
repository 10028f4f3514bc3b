import { PerformanceObserver } from 'node:perf_hooks'
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { collectGarbage, MIB } from '../config/heap.js'
import { isGiven } from '../config/node-flags.js'
import { limitHeapGrowth } from './tune-runtime.js'
import { setFlag, V8_MAJOR } from './v8-flags.js'

/** For each half of the young generation. This is Node 20's own limit; Node 24 allows four times as much. */
const MAX_YOUNG = 16 * MIB
const MIN_YOUNG = MIB
/** Twice V8's factor, since each load begins with a small young generation, and is slower until that has grown. */
const MAX_GROWTH = 4
/** A start that fills the old generation beyond this has a large config to build, and needs speed. */
const SMALL_START = 28 * MIB
const CHECK_EVERY_MS = 2000
/** A process that uses less of a core than this is at rest. */
const RESTING_SHARE = 0.03
/** Less growth than this is not worth a full collection. */
const WORTH_COLLECTING = 1.1
/** Compacting copies the whole heap in one step, which would hold up a request that comes meanwhile. */
const MAX_COMPACTED = 48 * MIB
/** What returning load may add to the heap before a full collection. V8 starts one when less than `MAX_YOUNG` is left. */
const ROOM_FOR_WAKING = 3 * MAX_YOUNG

/**
 * Keeps the process small while it starts, bounds the young generation, and collects the garbage of a load once that has
 * ended. Unlike those of V8's memory reducer, these collections keep the optimised code, so returning load is not slow.
 */
export class HeapKeeper {
  #isStarting = true
  #growth: number | undefined
  #hasWorked = true
  /** Unset from the start of a collection until the next check. */
  #heldAfterCollection: number | undefined = 0
  #cpuMs = 0

  /** Create it before the gateway's code is loaded. Loading that and a small config needs no compiler and little room. */
  constructor() {
    useCompilers(false)
    this.#limitYoung()
    new PerformanceObserver(() => this.#limitYoung()).observe({ type: 'gc' })
  }

  started(): void {
    this.#endStart()
    this.#limitYoung()
    this.#cpuMs = cpuMs()
    if (!isGiven('memory-reducer')) setInterval(() => this.#check(), CHECK_EVERY_MS).unref()
  }

  #endStart(): void {
    if (this.#isStarting) useCompilers(true)
    this.#isStarting = false
  }

  /** V8 reads `--max-semi-space-size` only when Node starts, but the factor of growth each time that it grows. */
  #limitYoung(): void {
    const { young, old } = generations()
    if (old > SMALL_START) this.#endStart()
    const growth = this.#isStarting ? 1 : Math.max(1, Math.min(MAX_GROWTH, Math.floor(MAX_YOUNG / young)))
    if (growth === this.#growth) return
    this.#growth = growth
    setFlag('semi-space-growth-factor', growth, 'max-semi-space-size', 'min-semi-space-size')
  }

  #check(): void {
    this.#heldAfterCollection ??= heldBytes()
    const isResting = cpuMs() - this.#cpuMs < CHECK_EVERY_MS * RESTING_SHARE
    limitHeapGrowth(isResting ? ROOM_FOR_WAKING / generations().old : 0)
    // On Node 26 any full collection at rest drops the optimised code.
    const mayCollect = isResting && this.#hasWorked && V8_MAJOR < 14
    if (mayCollect && heldBytes() > this.#heldAfterCollection * WORTH_COLLECTING) {
      this.#heldAfterCollection = undefined
      startCollection()
    } else if (isResting && generations().young > MIN_YOUNG && !isGiven('min-semi-space-size')) {
      // V8 shrinks the young generation only in a collection, and at rest none falls due for minutes.
      collectGarbage({ type: 'minor' })
    }
    this.#hasWorked = !isResting
    this.#cpuMs = cpuMs()
  }
}

/**
 * Starts a full collection that runs in steps. Only such a one keeps the shapes of objects of which none is left, and so
 * the code that was optimised for them.
 */
function startCollection(): void {
  // Later versions keep the pages that compacting empties, so there it only adds to the memory.
  setFlag('compact-on-every-full-gc', V8_MAJOR < 12 && generations().old < MAX_COMPACTED)
  setFlag('stress-incremental-marking', true, 'incremental-marking')
  // V8 looks at the flag after a young collection, which later versions may let end the full one at once. They look
  // at it too when they need room in the old generation, as for a new context.
  if (V8_MAJOR < 12) collectGarbage({ type: 'minor' })
  else runInNewContext('')
  setFlag('stress-incremental-marking', false, 'incremental-marking')
  setFlag('compact-on-every-full-gc', false)
}

function useCompilers(isOn: boolean): void {
  // Elsewhere V8 may lack one of them, and it must not be turned on.
  if (!['x64', 'arm64'].includes(process.arch)) return
  const rivals = ['jitless', 'lite-mode', 'max-opt', 'opt', 'disable-optimizing-compilers']
  for (const name of ['sparkplug', 'turbofan']) setFlag(name, isOn, ...rivals)
}

/** The room in one half of the young generation, and what the old one holds, garbage included. */
function generations(): { young: number; old: number } {
  const sizes = { young: 0, old: 0 }
  for (const { space_name: name, space_available_size: free, space_used_size: used } of getHeapSpaceStatistics()) {
    if (name === 'new_space') sizes.young = used + free
    else if (!name.startsWith('new_')) sizes.old += used
  }
  return sizes
}

/** Buffers count too: a few small objects may keep many large ones. */
const heldBytes = (): number => generations().old + getHeapStatistics().external_memory

function cpuMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}
