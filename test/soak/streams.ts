import http from 'node:http'
import { createInterface } from 'node:readline'
import WebSocket from 'ws'
import type { Ledger } from './ledger.js'

interface Listener {
  opened(headers: http.IncomingHttpHeaders): void
  message(text: string): void
  /** `cleanly` if the protocol said that the stream was complete. */
  ended(cleanly: boolean): void
}
type Opener = (url: string, name: string, listener: Listener) => () => void

const events: Opener = (url, name, listener) => {
  const request = http.get(url, { agent: false, headers: { 'x-stream': name, connection: 'keep-alive' } })
  request.on('error', () => listener.ended(false))
  request.on('response', (response) => {
    if (response.statusCode === 200) listener.opened(response.headers)
    response.on('close', () => listener.ended(response.complete))
    createInterface({ input: response })
      .on('line', (line) => line.startsWith('data: ') && listener.message(line.slice('data: '.length)))
      .on('error', () => listener.ended(false))
  })
  return () => request.destroy()
}

const webSocket: Opener = (url, name, listener) => {
  const socket = new WebSocket(url)
  let count = 0
  const ticker = setInterval(() => socket.readyState === socket.OPEN && socket.send(`${name} ${count++}`), 50)
  socket.on('upgrade', (response) => listener.opened(response.headers))
  socket.on('message', (data) => listener.message(String(data)))
  socket.on('error', () => listener.ended(false))
  socket.on('close', (code) => {
    clearInterval(ticker)
    listener.ended(code !== 1006)
  })
  return () => socket.terminate()
}

export const STREAMS = {
  'event/http1': [events, '/http1/events'],
  'event/http2': [events, '/http2/events'],
  'WebSocket message/http1': [webSocket, '/http1/socket'],
} as const

/** Keeps one stream open, opening another when a faulty target drops it, until the returned function is called. */
export function keepStream(url: string, kind: keyof typeof STREAMS, name: string, ledger: Ledger): () => void {
  const [open, path] = STREAMS[kind]
  let steady: string | undefined
  let count = 0
  let isOver = false
  let stop = open(url + path, name, {
    opened(headers) {
      steady = String(headers['x-steady'])
    },
    message(text) {
      if (isOver) return
      if (text !== `${name} ${count++}`) ledger.violate('streams', `${name} got "${text}" as message ${count - 1}`)
      ledger.hits.add(kind)
    },
    ended(cleanly) {
      if (isOver) return
      isOver = true
      if (steady === undefined) ledger.violate('lost', `${name} did not open`)
      else if (steady === 'true') ledger.violate('streams', `${name} to the healthy target ended`)
      else if (cleanly) ledger.violate('cutAnswer', `${name} was cut, and ended as if whole`)
      else stop = keepStream(url, kind, name, ledger)
    },
  })
  return () => {
    isOver = true
    stop()
  }
}
