import { once } from 'node:events'
import net, { type Socket } from 'node:net'
import type { Test } from 'tap'
import { within } from './wait.js'

/** One end of a TCP connection, spoken byte by byte. Text is latin1, so that each character is one byte. */
export class RawSocket {
  readonly socket: Socket
  /** All that has arrived, whether `expect` took it or not. */
  received = ''
  /** Whether the other side has ended or cut the connection. */
  hasEnded = false
  /** What broke the connection, if anything did: ECONNRESET tells a reset from an orderly close. */
  error: NodeJS.ErrnoException | undefined
  #taken = 0
  readonly #watchers = new Set<() => void>()

  constructor(socket: Socket) {
    this.socket = socket
    socket.on('data', (chunk: Buffer) => {
      this.received += chunk.toString('latin1')
      this.#notify()
    })
    socket.on('error', (error) => {
      this.error = error
    })
    for (const event of ['end', 'close']) {
      socket.on(event, () => {
        this.hasEnded = true
        this.#notify()
      })
    }
  }

  write(data: string | Uint8Array): this {
    this.socket.write(data, 'latin1')
    return this
  }

  /** Sends the last bytes, then FIN. */
  end(data: string | Uint8Array = ''): void {
    this.socket.end(data, 'latin1')
  }

  /** Sends RST. */
  reset(): void {
    this.socket.resetAndDestroy()
  }

  /** Waits for the pattern, then takes and gives all up to its end; the next call looks on from there. */
  async expect(pattern: string | RegExp): Promise<string> {
    await this.#waitFor(pattern, () => this.hasEnded || this.#endOf(pattern) !== -1)
    const length = this.#endOf(pattern)
    if (length === -1) throw new Error(`The connection ended before ${this.#describe(pattern)}`)
    return this.#take(length)
  }

  /** Takes the next HTTP head, with its empty line. */
  head(): Promise<string> {
    return this.expect('\r\n\r\n')
  }

  /** Waits for the other side to end or cut the connection, and takes what is left. */
  async ended(): Promise<string> {
    await this.#waitFor('the end of the connection', () => this.hasEnded)
    return this.#take(this.received.length - this.#taken)
  }

  #take(length: number): string {
    this.#taken += length
    return this.received.slice(this.#taken - length, this.#taken)
  }

  #endOf(pattern: string | RegExp): number {
    const rest = this.received.slice(this.#taken)
    if (typeof pattern === 'string') return rest.includes(pattern) ? rest.indexOf(pattern) + pattern.length : -1
    const match = pattern.exec(rest)
    return match ? match.index + match[0].length : -1
  }

  #describe(wanted: string | RegExp): string {
    return `${JSON.stringify(String(wanted))}; got ${JSON.stringify(this.received.slice(this.#taken).slice(0, 2000))}`
  }

  #waitFor(wanted: string | RegExp, isDone: () => boolean): Promise<void> {
    const done = new Promise<void>((resolve) => {
      const look = () => {
        if (!isDone()) return
        this.#watchers.delete(look)
        resolve()
      }
      this.#watchers.add(look)
      look()
    })
    return within(() => this.#describe(wanted), done)
  }

  #notify(): void {
    for (const watcher of this.#watchers) watcher()
  }
}

/** Opens a raw connection to a loopback port or URL, and cuts it when the test ends. */
export async function connect(
  t: Test,
  to: number | string,
  options: Partial<net.TcpNetConnectOpts> = {},
): Promise<RawSocket> {
  const { hostname, port } = new URL(typeof to === 'number' ? `http://127.0.0.1:${to}` : to)
  const socket = net.connect({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port), noDelay: true, ...options })
  t.teardown(() => void socket.destroy())
  const raw = new RawSocket(socket)
  await once(socket, 'connect')
  return raw
}
