import type { Socket } from 'node:net'
import type { Peer } from './forwarding.js'

/** A client's connection, once it has been through the PROXY header and the TLS handshake that its listener asks for. */
export interface Arrival {
  /** What HTTP is spoken on: plain or TLS. */
  socket: Socket
  /** The TCP socket that carries it, which alone can be reset. Without TLS it is `socket`. */
  tcp: Socket
  /** The protocol keeps its `trusted` up to date. */
  peer: Peer
}

/** A version of HTTP, on one listener. */
export interface Protocol {
  /** Takes the connection over, and has it admitted to the server's open connections before it returns. */
  serve(arrival: Arrival): void
  /** Frees what is left once the connections have closed. */
  dispose(): Promise<void>
}
