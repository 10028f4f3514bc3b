import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import type { Test } from 'tap'
import { Journal } from '../support/journal.js'

const A = 1
const SERVFAIL = 2
const NXDOMAIN = 3
const HEADER_SIZE = 12

/** A name's addresses (of IPv6 only `::1`), or how its queries fail. */
type Records = string[] | 'servfail' | 'silent'

/** A DNS server on loopback. `records` may be changed at any time; `ipv6` replaces them for AAAA queries. */
export async function dnsServer(t: Test, records: Record<string, Records> = {}, ipv6: Record<string, Records> = {}) {
  const socket = createSocket('udp4')
  /** The names of the A queries. */
  const queries = new Journal<string>('query')
  const held: (() => void)[] = []
  socket.on('message', (query, peer) => {
    const { name, type, end } = readQuestion(query)
    const reply = () => {
      const found = (type === A ? undefined : ipv6[name]) ?? records[name]
      if (found === 'silent') held.push(reply)
      else socket.send(answerTo(query.subarray(0, end), type, found), peer.port, peer.address)
    }
    reply()
    if (type === A) queries.add(name)
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  t.teardown(() => void socket.close())
  /** Answers the queries that met with silence, from the records as they are now. */
  const answerHeld = () => {
    for (const reply of held.splice(0)) reply()
  }
  return { servers: [`127.0.0.1:${socket.address().port}`], records, queries, answerHeld }
}

function readQuestion(query: Buffer) {
  const labels: string[] = []
  let at = HEADER_SIZE
  for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]))
  return { name: labels.join('.').toLowerCase(), type: query.readUInt16BE(at + 1), end: at + 5 }
}

function answerTo(question: Buffer, type: number, found: string[] | 'servfail' | undefined): Buffer {
  const addresses = Array.isArray(found) ? found.filter((address) => (address === '::1') !== (type === A)) : []
  const code = found === undefined ? NXDOMAIN : found === 'servfail' ? SERVFAIL : 0
  const head = Buffer.from(question)
  head.set([0x81, 0x80 | code, 0, 1, 0, addresses.length, 0, 0, 0, 0], 2)
  const answers = addresses.map((address) => {
    const bytes = type === A ? address.split('.').map(Number) : [...Array(15).fill(0), 1]
    return Buffer.from([0xc0, HEADER_SIZE, 0, type, 0, 1, 0, 0, 0, 60, 0, bytes.length, ...bytes])
  })
  return Buffer.concat([head, ...answers])
}
