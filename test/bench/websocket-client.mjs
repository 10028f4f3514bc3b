// Keeps one message going to and fro on each connection, and prints its counts on SIGINT.
import { once } from 'node:events'
import { WebSocket } from 'ws'
import { HOST } from './credentials.mjs'

const [port, connections, size] = process.argv.slice(2).map(Number)
const message = Buffer.alloc(size, 'x')
const counts = { requests: 0, badStatuses: 0, socketErrors: 0 }
const options = { servername: HOST, rejectUnauthorized: false, perMessageDeflate: false }
const sockets = Array.from({ length: connections }, () => new WebSocket(`wss://127.0.0.1:${port}/`, options))
await Promise.all(sockets.map((socket) => once(socket, 'open')))

process.on('SIGINT', () => process.stdout.write(JSON.stringify(counts), () => process.exit()))
console.error('ready')
for (const socket of sockets) {
  socket.on('close', () => counts.socketErrors++)
  socket.on('message', (echo) => {
    counts[echo.equals(message) ? 'requests' : 'badStatuses']++
    socket.send(message)
  })
  socket.send(message)
}
