import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { GatewayError } from '../../http/gateway-error.js'
import type { Exchange } from '../exchange.js'
import type { StallWatch } from '../stall-watch.js'

/** Carries bytes both ways after a 101. Each direction ends by itself; the exchange lasts until the client's closes. */
export function openTunnel(exchange: Exchange, client: Socket, upstream: Duplex, stall: StallWatch): void {
  const onUpstreamClose = (): void => {
    const cause = upstream.errored
    if (cause instanceof GatewayError) exchange.fail(cause)
    else if (cause) exchange.fail(new GatewayError('connection_reset', { cause }))
    else if (!client.destroyed) {
      client.destroySoon()
      if (client.writableLength > 0) stall.awaitReading()
    }
  }
  // The error is read on close.
  upstream.on('error', () => {})
  if (upstream.destroyed) {
    onUpstreamClose()
    return
  }

  upstream.allowHalfOpen = true
  upstream.on('close', onUpstreamClose).pipe(client)
  upstream.on('data', (chunk: Buffer) => {
    exchange.bytesOut += chunk.length
    if (client.writableNeedDrain) stall.awaitReading()
  })
  // A socket that has been ended says this instead of `drain`.
  client.on('finish', () => stall.read())
  client.pipe(upstream)
  client.on('data', (chunk: Buffer) => {
    exchange.bytesIn += chunk.length
  })
  // After an orderly end the upstream may still be taking the last bytes: abandoning the exchange would cut those.
  client.prependListener('close', () => client.readableEnded && client.writableFinished && exchange.finish())
}
