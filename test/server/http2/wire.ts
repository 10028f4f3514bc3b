import { once } from 'node:events'
import net from 'node:net'
import type { Test } from 'tap'
import { frame, word } from '../../support/http2-frames.js'
import { Journal } from '../../support/journal.js'
import { within } from '../../support/wait.js'

export { frames } from '../../support/http2-frames.js'

const NAMES = ['data', 'headers', 'priority', 'reset', 'settings', 'push', 'ping', 'goaway', 'window']
export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n')
export const SETTINGS_ACK = frame(4, 1, 0)
export const PING = frame(6, 0, 0, Buffer.alloc(8))
export const CLOSED_WINDOW = frame(4, 0, 0, Buffer.from([0, 4]), word(0))
export const OPEN_WINDOWS = [frame(4, 0, 0, Buffer.from([0, 4]), word(2 ** 30)), frame(8, 0, 0, word(2 ** 30))]
export const h2c = { listen: [{ address: { host: '127.0.0.1', port: 0 }, protocol: 'h2c' }] }

/** A short text, as HPACK writes it with no compression. */
const literal = (text: string) => Buffer.from(`${String.fromCharCode(text.length)}${text}`, 'latin1')

/** A request head with any bytes in it. A field that is `undefined` is left out. */
export function head(id: number, given = {}, { last = true, whole = true } = {}): Buffer {
  const fields = { ':method': 'GET', ':scheme': 'http', ':authority': 'shop.test', ':path': '/', ...given }
  const parts = Object.entries(fields).flatMap(([name, value]) =>
    value === undefined ? [] : [Buffer.from([0]), literal(name), literal(value)],
  )
  return frame(1, (last ? 1 : 0) | (whole ? 4 : 0), id, ...parts)
}

/** An h2c connection spoken frame by frame. It answers nothing by itself. */
export async function wire(t: Test, port: number, greeting = [PREFACE, frame(4, 0, 0)]) {
  const socket = net.connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {})
  t.teardown(() => socket.destroy())
  const received = new Journal<{ type: string; id: number; last: boolean; code?: number; text: string }>('frame')
  let bytes = Buffer.alloc(0)
  socket.on('data', (chunk) => {
    bytes = Buffer.concat([bytes, chunk])
    while (bytes.length >= 9 && bytes.length >= 9 + bytes.readUIntBE(0, 3)) {
      const payload = bytes.subarray(9, 9 + bytes.readUIntBE(0, 3))
      const type = NAMES[bytes[3]]
      const code = type === 'reset' || type === 'goaway' ? payload.readUInt32BE(type === 'reset' ? 0 : 4) : undefined
      received.add({ type, id: bytes.readUInt32BE(5), last: (bytes[4] & 1) === 1, code, text: payload.toString() })
      bytes = bytes.subarray(9 + payload.length)
    }
  })
  const closed = new Promise((resolve) => socket.on('close', resolve))
  await once(socket, 'connect')
  const send = (...parts: Buffer[]) => void socket.write(Buffer.concat(parts))
  const next = (type: string, id = 0) => received.find((one) => one.type === type && one.id === id)
  send(...greeting)
  await next('settings')
  return {
    socket,
    received,
    send,
    next,
    closed: () => within('the connection to close', closed),
    /** Resolves when the server has read all that was sent before. */
    async settled() {
      const count = received.length
      send(PING)
      await received.find((one, index) => one.type === 'ping' && index >= count)
    },
  }
}
