// The program of the process that reads a large config. If the config is too much for the heap, only this one ends.
import { readSync, writeFileSync, writeSync } from 'node:fs'
import { GCProfiler } from 'node:v8'
import { ConfigError, type ConfigProblem } from '../../config/config-error.js'
import { readingWith } from '../../config/files/read-text.js'
import { heapLimit, heapLive, heapUsed, MIB } from '../../config/heap.js'
import { fromPieces, toPieces } from '../../config/pieces.js'
import { silentLog } from '../../telemetry/log.js'
import { systemClock } from '../../time/clock.js'
import { atOnce, type Steps } from '../../time/steps.js'
import { buildRouting } from '../build-routing.js'
import { type Job, runJob } from './job.js'
import type { GatewayNote, Message, Outcome, ReaderNote } from './protocol.js'
import { CHANNEL_FD, HEADER_BYTES, noteFrame, pieceFrame, readHeader } from './protocol.js'

/** The gateway formats and logs the whole list in one step. */
const MAX_PROBLEMS = 1000
/** What a gateway has in its heap and this process has not: the server's code, and its first requests. */
const SERVER_BYTES = 16 * MIB
/** The gateway looks at its heap between steps, which protects it from any step that is smaller than this. */
const LARGE_STEP_BYTES = 8 * MIB
/** Reading the heap's size costs more than most steps do. */
const STEPS_PER_READING = 32

function receiveBytes(length: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(length)
  for (let filled = 0; filled < length; ) {
    const count = readSync(CHANNEL_FD, bytes, filled, length - filled, null)
    // The gateway has gone.
    if (count === 0) process.exit(1)
    filled += count
  }
  return bytes
}

function receive(): Message<GatewayNote> {
  for (const pieces: Uint8Array[] = []; ; ) {
    const { isNote, length } = readHeader(receiveBytes(HEADER_BYTES))
    const bytes = receiveBytes(length)
    if (isNote) return { pieces, note: JSON.parse(bytes.toString()) }
    pieces.push(bytes)
  }
}

function send({ pieces, note }: Message<ReaderNote>): void {
  for (const bytes of [...pieces.flatMap(pieceFrame), ...noteFrame(note)]) {
    for (let sent = 0; sent < bytes.length; ) sent += writeSync(CHANNEL_FD, bytes, sent)
  }
}

function askForFile(path: string): Buffer {
  send({ pieces: [], note: { is: 'read', path } })
  const { pieces, note } = receive()
  if (note.errorCode !== undefined) throw Object.assign(new Error('unreadable'), { code: note.errorCode })
  return Buffer.concat(pieces)
}

function read(): Outcome {
  const job = atOnce(fromPieces<Job>(receive().pieces))
  try {
    const { sources, ...config } = readingWith(askForFile, () => runJob(job))
    return { config, sources: sources.data }
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error
    return { problems: firstOf(error.problems) }
  }
}

function firstOf(problems: readonly ConfigProblem[]): readonly ConfigProblem[] {
  const more = problems.length - MAX_PROBLEMS
  return more <= 1 ? problems : [...problems.slice(0, MAX_PROBLEMS), { message: `${more} more are not listed` }]
}

/** Does what the gateway will do with the pieces, to learn whether a heap can hold the result. */
function rehearse(pieces: Uint8Array[]): ReaderNote {
  const outcome = atOnce(fromPieces<Outcome>(pieces))
  if ('problems' in outcome) return { is: 'outcome', headroom: 0 }
  const { config } = outcome
  const before = heapLive()
  const dependencies = { clock: systemClock, log: silentLog, maxHeaderSize: config.server.limits.headerSize }
  const built = measured(buildRouting(config, dependencies))
  const after = heapLive()
  if (after + SERVER_BYTES > heapLimit()) return { is: 'too large' }
  return { is: 'outcome', headroom: built.largestStep > LARGE_STEP_BYTES ? after - before + built.largestStep : 0 }
}

/** Runs the steps, and finds the most that a few in a row add to the heap, even for a moment. */
function measured<T>(steps: Steps<T>): { result: T; largestStep: number } {
  const profiler = new GCProfiler()
  for (let largestStep = 0; ; ) {
    const before = heapUsed()
    profiler.start()
    let step = steps.next()
    for (let count = 1; count < STEPS_PER_READING && !step.done; count++) step = steps.next()
    const peaks = profiler.stop().statistics.map(({ beforeGC }) => beforeGC.heapStatistics.usedHeapSize)
    largestStep = Math.max(largestStep, Math.max(heapUsed(), ...peaks) - before)
    if (step.done) return { result: step.value, largestStep }
  }
}

try {
  // When the system runs out of memory, Linux is to end this process and not the gateway.
  writeFileSync('/proc/self/oom_score_adj', '1000', { flag: 'r+' })
} catch {
  // Other systems have no such file.
}

// In a function of its own, so that the config as it was read is garbage before the rehearsal.
const readToPieces = (): Uint8Array[] => atOnce(toPieces(read()))

try {
  const pieces = readToPieces()
  const note = rehearse(pieces)
  send({ pieces: note.is === 'outcome' ? pieces : [], note })
} catch (error) {
  // A string, an array or a map has reached the size that V8 allows.
  if (!(error instanceof RangeError)) throw error
  send({ pieces: [], note: { is: 'too large' } })
}
