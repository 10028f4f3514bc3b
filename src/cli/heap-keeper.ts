import { PerformanceObserver } from 'node:perf_hooks'
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8'
import { collectGarbage, MIB } from '../config/heap.js'
import { isGiven, setFlag, V8_MAJOR } from './v8-flags.js'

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
const WORTH_COLLECTING = 2 * MIB
/** A forced collection holds up a request that comes meanwhile, so a larger heap is left to V8, which collects in steps. */
const MAX_COLLECTED = 96 * MIB

/**
 * Keeps the process small while it starts, bounds the young generation, and collects the garbage of a load once that has
 * ended. Unlike those of V8's memory reducer, these collections keep the optimised code, so returning load is not slow.
 */
export class HeapKeeper {
  #isStarting = true
  #growth: number | undefined
  #hasWorked = true
  #heldAfterCollection = 0
  #cpuMs = 0

  /** Create it before the gateway's code is loaded. Neither that nor a small config is worth compiling or room to grow. */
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
    if (cpuMs() - this.#cpuMs > CHECK_EVERY_MS * RESTING_SHARE) this.#hasWorked = true
    else {
      if (this.#hasWorked) this.#collect()
      this.#hasWorked = false
      // V8 shrinks the young generation only in a collection, and at rest none falls due for minutes.
      if (generations().young > MIN_YOUNG && !isGiven('min-semi-space-size')) collectGarbage({ type: 'minor' })
    }
    this.#cpuMs = cpuMs()
  }

  #collect(): void {
    if (generations().old > MAX_COLLECTED || heldBytes() < this.#heldAfterCollection + WORTH_COLLECTING) return
    // Later versions keep the pages that compacting empties, so there it only adds to the memory.
    setFlag('compact-on-every-full-gc', V8_MAJOR < 12)
    collectGarbage()
    setFlag('compact-on-every-full-gc', false)
    this.#heldAfterCollection = heldBytes()
  }
}

function useCompilers(isOn: boolean): void {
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
