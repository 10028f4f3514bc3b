import { percentDecode } from '../http/percent-encoding.js'

/** A request's path, taken apart for matching. */
export interface RequestPath {
  /** The client's own bytes, with dot segments resolved. This is what is forwarded. */
  raw: string
  /** Decoded, and without the empty ones that doubled slashes make. A trailing slash is a last, empty segment. */
  segments: string[]
}

const NEEDS_WORK = /[%\x80-\xff]|\/[./]/
const DOT = /^(?:\.|%2e)$/i
const DOT_DOT = /^(?:\.|%2e){2}$/i
/** What decodes by itself: a run of slashes, a UTF-8 sequence whether escaped or not, or one byte. */
const RAW_UNIT = /\/+|(?:%[89a-f][0-9a-f]|[\x80-\xff])(?:%[89ab][0-9a-f]|[\x80-\xbf])*|%[0-9a-f]{2}|./gis

/** Reads a raw path, which starts with a slash. */
export function readPath(raw: string): RequestPath {
  const written = splitPath(raw)
  if (!NEEDS_WORK.test(raw)) return { raw, segments: written }
  return pathFrom(resolveDots(written))
}

/** Reads a path as a server that does not resolve dot segments would. */
export function readPathKeepingDots(raw: string): RequestPath {
  return pathFrom(splitPath(raw))
}

/** The path as a `regex` sees it. */
export function decodedPath({ segments }: RequestPath): string {
  return `/${segments.join('/')}`
}

/** Gives the client's own bytes for a range of `decodedPath`. */
export function rawSlices({ raw }: RequestPath): (start: number, end: number) => string {
  if (!NEEDS_WORK.test(raw)) return (start, end) => raw.slice(start, end)
  const offsets: number[] = []
  for (const { 0: unit, index } of raw.matchAll(RAW_UNIT)) {
    const length = unit.length === 1 || unit[0] === '/' ? 1 : percentDecode(unit).length
    for (let at = 0; at < length; at++) offsets.push(at === 0 ? index : index + unit.length)
  }
  return (start, end) => raw.slice(offsets[start] ?? raw.length, offsets[end] ?? raw.length)
}

/** The bytes of the segment at `index`. */
export function rawSegment({ raw }: RequestPath, index: number): string {
  return raw.slice(skipSlashes(raw, endOfSegments(raw, index)), endOfSegments(raw, index + 1))
}

/** The bytes that follow the first `count` segments: nothing, or a slash and more. */
export function rawAfter({ raw }: RequestPath, count: number): string {
  return raw.slice(endOfSegments(raw, count))
}

/** Whether a path goes above where it starts at any point, even if it comes back. */
export function climbsOut(raw: string): boolean {
  let depth = 0
  for (const segment of raw.split('/')) {
    if (DOT_DOT.test(segment)) depth--
    else if (segment !== '' && !DOT.test(segment)) depth++
    if (depth < 0) return true
  }
  return false
}

/** `split` leaves JavaScript for V8's runtime, which costs more than this loop. */
function splitPath(raw: string): string[] {
  const written: string[] = []
  let start = 1
  for (let slash = raw.indexOf('/', start); slash >= 0; slash = raw.indexOf('/', start)) {
    written.push(raw.slice(start, slash))
    start = slash + 1
  }
  written.push(raw.slice(start))
  return written
}

function pathFrom(written: string[]): RequestPath {
  const segments = written.filter((segment, at) => segment !== '' || at === written.length - 1)
  return { raw: `/${written.join('/')}`, segments: segments.map(percentDecode) }
}

/** RFC 3986, 5.2.4. An encoded dot is a dot (6.2.2.2). */
function resolveDots(written: string[]): string[] {
  const resolved: string[] = []
  for (const segment of written) {
    if (DOT_DOT.test(segment)) resolved.pop()
    else if (!DOT.test(segment)) resolved.push(segment)
  }
  const last = written.at(-1) as string
  if (DOT.test(last) || DOT_DOT.test(last)) resolved.push('')
  return resolved
}

function endOfSegments(raw: string, count: number): number {
  let end = 0
  for (let seen = 0; seen < count; seen++) {
    end = raw.indexOf('/', skipSlashes(raw, end))
    if (end < 0) return raw.length
  }
  return end
}

function skipSlashes(raw: string, from: number): number {
  let at = from
  while (raw[at] === '/') at++
  return at
}
