// Import values from here, and only types from 'node:http'. An `import` reads every export of a built-in module, and on
// Node 24 reading that module's `WebSocket` loads Node's own copy of undici, which takes 9 MiB.
import type * as http from 'node:http'

export type IncomingMessage = http.IncomingMessage
export type ServerResponse = http.ServerResponse

export const {
  createServer,
  IncomingMessage,
  METHODS,
  ServerResponse,
  STATUS_CODES,
  validateHeaderName,
  validateHeaderValue,
}: typeof http = process.getBuiltinModule('node:http')
