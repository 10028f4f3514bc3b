// A collector that reads OTLP/HTTP with a protobuf reader of its own. The field numbers are those of trace.proto.
import type { ServerResponse } from 'node:http'
import type { Test } from 'tap'
import { forwardTo, startGateway } from '../../support/gateway.js'
import { Journal } from '../../support/journal.js'
import { type UpstreamOptions, upstream } from '../../support/upstream.js'

export const TRACE_ID = '0123456789abcdef0123456789abcdef'
export const CALLER_ID = 'fedcba9876543210'
export const from = (flags = '01') => ({ traceparent: `00-${TRACE_ID}-${CALLER_ID}-${flags}` })

export type SeenSpan = ReturnType<typeof readSpan>

/** `answer` returns true if it has dealt with the call, whose spans then count as not taken. */
export async function collector(t: Test, answer?: (response: ServerResponse) => unknown, options?: UpstreamOptions) {
  const spans = new Journal<SeenSpan>('span')
  const server = await upstream(
    t,
    ({ bytes }, response) => {
      if (answer?.(response)) return
      for (const span of readSpans(bytes)) spans.add(span)
      response.setHeader('content-type', 'application/x-protobuf').end()
    },
    options,
  )
  return { ...server, spans }
}

/** A traced gateway. `stop` shuts it down, which sends all spans, and gives them. */
export async function traced(t: Test, config: object, tracing: object = {}) {
  const sink = await collector(t)
  const gateway = await startGateway(t, { ...config, tracing: { endpoint: sink.url, ...tracing } })
  async function stop() {
    await gateway.gateway.close()
    const { all } = sink.spans
    const ofKind = (kind) => all.filter((span) => span.kind === kind).sort((a, b) => Number(a.start - b.start))
    return { all, servers: ofKind('server'), clients: ofKind('client') }
  }
  return { ...gateway, sink, stop }
}

/** The same in front of an upstream that says `ok`. */
export async function tracedApp(t: Test, tracing: object = {}, settings: object = {}) {
  const app = await upstream(t)
  return { app, ...(await traced(t, forwardTo(app.url, settings), tracing)) }
}

export function readSpans(request: Buffer) {
  return fieldsOf(request, 1).flatMap((ofResource) => {
    const resource = attributesOf(fieldsOf(ofResource, 1)[0], 1)
    return fieldsOf(ofResource, 2).flatMap((ofScope) => fieldsOf(ofScope, 2).map((span) => readSpan(span, resource)))
  })
}

function readSpan(span: Buffer, resource: Record<string, unknown>) {
  const one = (number: number) => fieldsOf(span, number)[0]
  const status = one(15) ?? Buffer.alloc(0)
  return {
    resource,
    traceId: one(1).toString('hex'),
    id: one(2).toString('hex'),
    state: one(3)?.toString(),
    parent: one(4)?.toString('hex'),
    name: one(5).toString(),
    kind: { 2: 'server', 3: 'client' }[one(6)],
    start: one(7).readBigUInt64LE(),
    end: one(8).readBigUInt64LE(),
    attributes: attributesOf(span, 9),
    failed: fieldsOf(status, 3)[0] === 2,
    message: fieldsOf(status, 2)[0]?.toString(),
  }
}

function attributesOf(message: Buffer, number: number): Record<string, unknown> {
  const pairs = fieldsOf(message, number).map((pair) => {
    const [text, flag, integer, double] = [1, 2, 3, 4].map((kind) => fieldsOf(fieldsOf(pair, 2)[0], kind)[0])
    return [fieldsOf(pair, 1)[0].toString(), text?.toString() ?? integer ?? double?.readDoubleLE() ?? flag === 1]
  })
  return Object.fromEntries(pairs)
}

/** Each value of one field: a number for a varint, else its bytes. */
function fieldsOf(message: Buffer, number: number) {
  const values = []
  let at = 0
  const varint = () => (message[at] < 128 ? message[at++] : message[at++] - 128 + 128 * varint())
  const take = (length: number) => {
    at += length
    return message.subarray(at - length, at)
  }
  const readers = { 0: varint, 1: () => take(8), 2: () => take(varint()), 5: () => take(4) }
  while (at < message.length) {
    const tag = varint()
    const value = readers[tag & 7]()
    if (tag >> 3 === number) values.push(value)
  }
  return values
}
