import type { CacheCounts } from './cache-meter.js'
import { Histogram, type HistogramSnapshot } from './histogram.js'

const NO_CLOSES = {
  ttl: 0,
  idle: 0,
  max_idle: 0,
  max_requests: 0,
  peer: 0,
  error: 0,
  aborted: 0,
  upgraded: 0,
  drained: 0,
}

/** Why a connection left its pool. */
export type CloseReason = keyof typeof NO_CLOSES

/** What became of a copy that `mirror` was to send. */
export type MirrorResult = 'sent' | 'failed' | 'skipped'

/** A pool at this moment. */
export interface PoolGauges {
  idle: number
  leased: number
  connecting: number
  streaming: number
  pending: number
  maxConnections: number
  /** The shortest idle limit that was learned for any of its targets. */
  learnedIdleMs?: number | undefined
}

export interface MeteredUpstream {
  readonly name: string
  readonly meter: UpstreamMeter
  poolGauges(): PoolGauges
  /** Whether each target, by its label, takes requests. */
  targetHealth(): Record<string, boolean>
  cacheCounts?(): CacheCounts | undefined
}

export interface UpstreamCounts {
  acquire: HistogramSnapshot
  connect: HistogramSnapshot
  response: HistogramSnapshot
  opened: number
  closed: Record<CloseReason, number>
  retries: Record<string, number>
  mirrored: Record<string, number>
  circuitOpen: boolean
}

/** What has happened to one upstream's pool and attempts, as plain numbers. */
export class UpstreamMeter {
  circuitOpen = false
  readonly #acquire = new Histogram()
  readonly #connect = new Histogram()
  readonly #response = new Histogram()
  readonly #closed = { ...NO_CLOSES }
  readonly #retries: Record<string, number> = {}
  readonly #mirrored: Record<string, number> = {}
  #opened = 0

  /** A request got its connection after waiting `ms`. */
  acquired(ms: number): void {
    this.#acquire.observe(ms)
  }

  opened(connectMs: number): void {
    this.#opened++
    this.#connect.observe(connectMs)
  }

  closed(reason: CloseReason): void {
    this.#closed[reason]++
  }

  /** An attempt got its response head after `ms`. */
  responded(ms: number): void {
    this.#response.observe(ms)
  }

  /** `reason` becomes a label, so it must come from a fixed set. */
  retried(reason: string): void {
    this.#retries[reason] = (this.#retries[reason] ?? 0) + 1
  }

  mirrored(result: MirrorResult): void {
    this.#mirrored[result] = (this.#mirrored[result] ?? 0) + 1
  }

  snapshot(): UpstreamCounts {
    return {
      acquire: this.#acquire.snapshot(),
      connect: this.#connect.snapshot(),
      response: this.#response.snapshot(),
      opened: this.#opened,
      closed: { ...this.#closed },
      retries: { ...this.#retries },
      mirrored: { ...this.#mirrored },
      circuitOpen: this.circuitOpen,
    }
  }
}
