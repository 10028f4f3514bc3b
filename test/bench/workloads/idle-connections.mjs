import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import sluice from '../peers/sluice.mjs'
import { printTable, whole } from '../report.mjs'
import { openFileLimit, residentMemory } from '../usage.mjs'

const STEPS = [1000, 4000, 7000, 10_000]
const AT_ONCE = 50
/** Sluice keeps 1,024 descriptors for the clients that it refuses, and some more for itself. */
const SPARE_FILES = 1200
const UPGRADE = 'Connection: Upgrade\r\nUpgrade: websocket\r\n'
const KINDS = [
  { title: 'Idle connections', fields: '', status: 204, sockets: 1 },
  { title: 'Idle WebSockets', fields: UPGRADE, status: 101, sockets: 2 },
]

/** Sluice's memory as idle connections accumulate, each after one request. */
export async function idleConnections({ start }) {
  const upstream = createServer((_, response) => response.writeHead(204).end())
  upstream.on('upgrade', (_, socket) => {
    socket.on('error', () => {}).on('end', () => socket.destroy())
    socket.resume().write(`HTTP/1.1 101 Switching Protocols\r\n${UPGRADE}\r\n`)
  })
  await once(upstream.listen(0, '127.0.0.1'), 'listening')
  for (const kind of KINDS) await measureGrowth(await start(sluice, upstream.address().port), kind)
  upstream.close()
}

async function measureGrowth({ port, pid }, kind) {
  const open = (count) => Promise.all(Array.from({ length: count }, () => openIdle(port, kind)))
  // Compiled code and V8's young generation grow during the first few thousand requests, so get that over with.
  for (let closed = 0; closed < 5000; closed += AT_ONCE) for (const socket of await open(AT_ONCE)) socket.destroy()
  const room = Math.floor((openFileLimit(pid) - SPARE_FILES) / kind.sockets / AT_ONCE) * AT_ONCE
  if (room < STEPS.at(-1)) console.log(`\nThe limit on open files leaves room for ${whole(room)} only.`)
  const sockets = []
  const rows = []
  let previous
  for (const count of new Set(STEPS.map((step) => Math.min(step, room)))) {
    while (sockets.length < count) sockets.push(...(await open(AT_ONCE)))
    const { now } = residentMemory(pid)
    const each = previous && (((now - previous.now) * 1024) / (count - previous.count)).toFixed(1)
    rows.push([whole(count), whole(now), each ?? ''])
    previous = { now, count }
  }
  if (sockets.some((socket) => socket.closed)) throw new Error('Some connections closed before the end.')
  for (const socket of sockets) socket.destroy()
  printTable([kind.title, 'MiB resident', 'KiB per added connection'], rows)
}

async function openIdle(port, { fields, status }) {
  const socket = connect(port, '127.0.0.1')
  socket.write(`GET / HTTP/1.1\r\nHost: 127.0.0.1\r\n${fields}\r\n`)
  const [head] = await once(socket, 'data')
  if (!head.includes(`HTTP/1.1 ${status}`)) throw new Error(`Sluice answered ${head.subarray(0, 12)}, not ${status}.`)
  return socket
}
