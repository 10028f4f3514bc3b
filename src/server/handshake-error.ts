import type { HandshakeFailureReason } from '../telemetry/exchange.js'

/** Why a connection got no further than its PROXY header or its TLS handshake. The message repeats nothing it sent. */
export class HandshakeError extends Error {
  readonly reason: HandshakeFailureReason

  constructor(reason: HandshakeFailureReason, message: string) {
    super(message)
    this.reason = reason
  }
}
