import type { IncomingMessage, Server } from 'node:http'
import type { Socket } from 'node:net'
import { setImmediate } from 'node:timers'
import { METHODS } from '../../http/node-http.js'
import { escapeRawUtf8, isForwardableMethod } from '../request-line.js'
import type { ParserError } from './refusals.js'

/** The private members of Node's request parser that this file uses. */
interface Parser {
  constructor: { REQUEST: number; kOnMessageBegin: number }
  [callback: number]: () => void
  /** The latest request whose head is complete. */
  incoming: IncomingMessage | null
  /** Takes the parser off the list by which the server times request heads. */
  remove(): void
  initialize(type: number, resource: object, maxHeaderSize: number, lenientFlags: number, list: unknown): void
}

/** What Node's server adds to a socket. */
interface ServedSocket extends Socket {
  server: Server & { maxHeaderSize: number }
  parser: Parser | null
  /** Set while Node takes no input, because pipelined responses have piled up. */
  _paused: boolean
}

/** The errors with which the parser refuses a method or a target. */
const LINE_ERRORS = new Set(['HPE_INVALID_METHOD', 'HPE_INVALID_CONSTANT', 'HPE_INVALID_URL'])
const METHOD_AND_TARGET = /^(?:\r\n)?([A-Z_-]+) ((?:\/|https?:)[\x21-\x7e\x80-\xff]*)/
/** A method that means nothing special to the parser or to Node's server. */
const STAND_IN_METHOD = 'REPORT'
const STRICT = 0
/** Wrong arguments to `initialize` abort the process, so a Node that has not been tried keeps the parser's refusal. */
const IS_TRIED_NODE = Number.parseInt(process.versions.node, 10) <= 26

/**
 * Node's parser refuses a method outside its list and raw UTF-8 in a target, and has no option for either. This resets
 * the failed parser and gives it the same bytes again, with a stand-in for the method and the target percent-encoded.
 * The parser thus still judges the whole head and finds the end of the message.
 *
 * The parser keeps no earlier read, so this works only if the request began with the read that was refused.
 */
export class RequestLineRetry {
  readonly #socket: ServedSocket
  readonly #refuse: (error: ParserError) => void
  /** A position in the input that is known to lie between two requests. */
  #boundary: number | undefined
  /** The input since the refused request began, as latin1. */
  #held: string | undefined
  #isInHead = false
  #isScheduled = false
  #realMethod: string | undefined

  constructor(socket: Socket, refuse: (error: ParserError) => void) {
    this.#socket = socket as ServedSocket
    this.#refuse = refuse
    this.#boundary = this.#position
    const { parser } = this.#socket
    if (!parser) return
    parser[parser.constructor.kOnMessageBegin] = () => {
      this.#isInHead = true
    }
  }

  /** Call it before a client may send its next request. */
  noteBoundary(): void {
    if (!this.#isInHead && this.#socket.parser?.incoming?.complete !== false) this.#boundary = this.#position
  }

  /** Returns whether the error is dealt with here. A parser that has failed reports each further read as an error. */
  take(error: ParserError): boolean {
    const { code = '', rawPacket, bytesParsed = Infinity } = error
    if (rawPacket === undefined || !LINE_ERRORS.has(code) || !IS_TRIED_NODE) return false
    const text = rawPacket.toString('latin1')
    if (this.#held === undefined) {
      if (this.#position - text.length !== this.#boundary || !METHOD_AND_TARGET.test(text)) return false
      // If the fault is further on, the requests before it have been accepted, and must not be read twice.
      if (text.slice(2, bytesParsed).includes('\n')) return false
      this.#boundary = undefined
    }
    this.#held = (this.#held ?? '') + text
    const hasWholeLine = text.includes('\n', this.#held === text ? 2 : 0)
    if (!this.#isScheduled && (hasWholeLine || this.#held.length > this.#socket.server.maxHeaderSize)) {
      this.#isScheduled = true
      // Not from inside the parser's own callback.
      setImmediate(() => this.#retry(error))
    }
    return true
  }

  /** Call it for each complete head. One that was read with the stand-in gets its own method back. */
  onHead(incoming: IncomingMessage): void {
    this.#isInHead = false
    if (this.#realMethod === undefined) return
    incoming.method = this.#realMethod
    this.#realMethod = undefined
  }

  get #position(): number {
    return this.#socket.bytesRead - this.#socket.readableLength
  }

  #retry(error: ParserError): void {
    const socket = this.#socket
    const { parser, server } = socket
    const held = this.#held as string
    this.#held = undefined
    this.#isScheduled = false
    if (!parser || !socket.writable) return
    const [start = '', method = '', target = ''] = METHOD_AND_TARGET.exec(held) ?? []
    const isKnown = METHODS.includes(method)
    if (socket._paused || !isForwardableMethod(method)) {
      this.#refuse(error)
      return
    }
    if (!isKnown) this.#realMethod = method
    const list = Object.getOwnPropertySymbols(server).find((key) => key.description === 'http.server.connections')
    const resource = { type: 'HTTPINCOMINGMESSAGE', socket }
    parser.remove()
    parser.initialize(
      parser.constructor.REQUEST,
      resource,
      server.maxHeaderSize,
      STRICT,
      list && Reflect.get(server, list),
    )
    const respelled = `${isKnown ? method : STAND_IN_METHOD} ${escapeRawUtf8(target)}`
    socket.emit('data', Buffer.from(respelled + held.slice(start.length), 'latin1'))
  }
}
