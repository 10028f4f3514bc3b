import { isDeepStrictEqual } from 'node:util'
import type { Resource } from '../interceptors/context.js'
import type { Steps } from '../time/steps.js'

/** A config with fewer new resources than this goes live in one step. */
const RESOURCES_PER_STEP = 50

interface Entry {
  name: string
  settings: unknown
  value: object & Resource
}

type Entries = ReadonlyMap<string, Entry>

/** The resources of one namespace in this config, and in the previous one. */
interface Scope {
  now: Map<string, Entry>
  before: Entries
}

/** What `part` has built, what from, and the resources that are its alone. */
interface Part {
  inputs: readonly unknown[]
  value: unknown
  entries: Entries
}

/** The resources that something needs, as `record` found them. */
export type Needs = readonly Entry[]

const NO_NEEDS: Needs = []
const NO_ENTRIES: Entries = new Map()

/**
 * Holds the resources that outlive a chain: pools, breakers, budgets. Each config has a registry, which takes over
 * the previous config's resources that have the same name and the same settings.
 */
export class ResourceRegistry {
  readonly #shared: Scope
  readonly #parts = new Map<string, Part>()
  /** This and each scope's `before` are dropped when the config goes live. */
  #partsBefore: ReadonlyMap<string, Part>
  /** The shared scope, and those of the parts that were built. A part that is taken over has nothing to start or close. */
  #changed: Scope[]
  /** How many parts were taken over. */
  #partsKept = 0
  #retiredParts: ReadonlySet<string> | undefined
  /** Where `keep` puts a resource. */
  #scope: Scope
  #recording: Set<Entry> | undefined
  /** The resources that `keep` has given. Those that are taken over in another way need no preparing. */
  readonly #unprepared = new Set<Resource>()

  constructor(previous?: ResourceRegistry) {
    this.#shared = { now: new Map(), before: previous === undefined ? NO_ENTRIES : previous.#shared.now }
    this.#partsBefore = previous === undefined ? new Map() : previous.#parts
    this.#scope = this.#shared
    this.#changed = [this.#shared]
  }

  /** Gets or creates a resource. `settings` is all that `create` depends on, as plain data. */
  keep<T extends object>(name: string, settings: unknown, create: (predecessor: T | undefined) => T): T {
    const { now, before } = this.#scope
    const known = now.get(name) ?? before.get(name)
    const isSame = known !== undefined && isDeepStrictEqual(known.settings, settings)
    const value = isSame ? (known.value as T) : create(known?.value as T | undefined)
    // With this config's own settings, the next chain that shares them compares by identity, however large they are.
    const entry = isSame && known.settings === settings ? known : { name, settings, value }
    now.set(name, entry)
    if ('prepare' in value) this.#unprepared.add(value as Resource)
    this.#recording?.add(entry)
    return value
  }

  /**
   * Takes over, whole, what the previous config built under this name from the very same `inputs`. What `build` keeps
   * belongs to the part. The result must hold nothing else of its config. Not for use within `part` or `record`.
   */
  part<T>(name: string, inputs: readonly unknown[], build: () => T): T {
    const known = this.#partsBefore.get(name)
    if (known?.inputs.every((input, at) => input === inputs[at])) {
      this.#parts.set(name, known)
      this.#partsKept++
      return known.value as T
    }
    this.#scope = { now: new Map(), before: known?.entries ?? NO_ENTRIES }
    this.#changed.push(this.#scope)
    try {
      const value = build()
      this.#parts.set(name, { inputs, value, entries: this.#scope.now })
      return value
    } finally {
      this.#scope = this.#shared
    }
  }

  /** How many parts were not taken over. */
  get partsBuilt(): number {
    return this.#parts.size - this.#partsKept
  }

  /** The names of the previous config's parts that this one has dropped or built anew. Ask once it has all of its own. */
  retiredParts(): ReadonlySet<string> {
    if (this.#retiredParts !== undefined) return this.#retiredParts
    const names = new Set<string>()
    if (this.#partsKept < this.#partsBefore.size) {
      for (const [name, part] of this.#partsBefore) if (this.#parts.get(name) !== part) names.add(name)
    }
    this.#retiredParts = names
    return names
  }

  /** Tells which resources `build` keeps or holds. */
  record(build: () => void): Needs {
    const outer = this.#recording
    const entries = new Set<Entry>()
    this.#recording = entries
    try {
      build()
    } finally {
      this.#recording = outer
    }
    for (const entry of entries) outer?.add(entry)
    return entries.size === 0 ? NO_NEEDS : [...entries]
  }

  /** Keeps what this config or the previous one has recorded, as if the same thing were built again. */
  hold(needs: Needs): void {
    for (const entry of needs) {
      if (!this.#shared.now.has(entry.name)) this.#shared.now.set(entry.name, entry)
      this.#recording?.add(entry)
    }
  }

  /** Resolves when every resource is ready to go live. */
  async prepare(signal?: AbortSignal): Promise<void> {
    const values = [...this.#unprepared]
    this.#unprepared.clear()
    try {
      await Promise.all(values.map((value) => value.prepare?.(signal)))
    } catch (error) {
      this.abandon()
      throw error
    }
  }

  /** Releases the new resources of a config that will not go live. */
  abandon(): void {
    for (const { now, before } of this.#changed) for (const value of onlyIn(now, before)) value.abandon?.()
  }

  /** Starts what is new, and closes what was not taken over. `drained` resolves when that has closed. */
  *goLive(): Steps<{ drained: Promise<void> }> {
    const changed = this.#changed.map((scope) => ({ ...scope }))
    for (const name of this.retiredParts()) {
      const { entries } = this.#partsBefore.get(name) as Part
      if (!this.#parts.has(name)) changed.push({ now: new Map(), before: entries })
    }
    this.#shared.before = NO_ENTRIES
    this.#partsBefore = new Map()
    this.#changed = []
    const closing: unknown[] = []
    let count = 0
    for (const { now, before } of changed) {
      for (const value of onlyIn(now, before)) {
        value.start?.()
        if (++count % RESOURCES_PER_STEP === 0) yield
      }
    }
    for (const { now, before } of changed) {
      for (const value of onlyIn(before, now)) {
        if (value.close !== undefined) closing.push(closeNow(value))
        if (++count % RESOURCES_PER_STEP === 0) yield
      }
    }
    return { drained: Promise.all(closing).then(() => {}) }
  }

  async close(): Promise<void> {
    const all = [this.#shared.now, ...Array.from(this.#parts.values(), ({ entries }) => entries)]
    await Promise.all(all.flatMap((entries) => onlyIn(entries, NO_ENTRIES)).map((value) => value.close?.()))
  }
}

function onlyIn(entries: Entries, others: Entries): Resource[] {
  const values: Resource[] = []
  for (const [name, { value }] of entries) if (others.get(name)?.value !== value) values.push(value)
  return values
}

function closeNow(resource: Resource): Promise<unknown> {
  const closed = (async () => resource.close?.())()
  // It may fail some turns before `drained` takes it up.
  closed.catch(() => {})
  return closed
}
