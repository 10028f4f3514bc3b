import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']))

/** What a process has resident now, and the most that it ever had, in MiB. */
export function residentMemory(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8')
  const mebibytes = (field) => Number(status.match(new RegExp(`^${field}:\\s*(\\d+) kB`, 'm'))[1]) / 1024
  return { now: mebibytes('VmRSS'), peak: mebibytes('VmHWM') }
}

export function openFileLimit(pid) {
  return Number(readFileSync(`/proc/${pid}/limits`, 'utf8').match(/^Max open files\s+(\d+)/m)[1])
}

/** The CPU time, user and system, of a process with all its threads and descendants, living or dead. */
export function cpuSeconds(pid) {
  // proc(5): utime, stime, cutime and cstime are fields 14 to 17. The second is a name, which may hold spaces.
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8')
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  const own = fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND
  return childrenOf(pid).reduce((sum, child) => sum + cpuSeconds(child), own)
}

/** The sum of the peaks of a process and its descendants, in MiB. */
export function peakMemory(pid) {
  return family(pid).reduce((sum, member) => sum + residentMemory(member).peak, 0)
}

/** A process and its descendants. */
export function family(pid) {
  return [pid, ...childrenOf(pid).flatMap(family)]
}

function childrenOf(parent) {
  return readdirSync('/proc').filter((entry) => /^\d+$/.test(entry) && parentOf(entry) === Number(parent))
}

function parentOf(pid) {
  try {
    return Number(readFileSync(`/proc/${pid}/status`, 'utf8').match(/^PPid:\s*(\d+)$/m)[1])
  } catch {
    // It ended after the folder was listed.
    return undefined
  }
}
