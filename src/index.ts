// Whatever is exported here is promised for ever. docs/library.md describes each name.
export { Body } from './http/body.js'
export { bufferBody } from './http/body-buffer.js'
export type { ErrorCode } from './http/error-codes.js'
export { GatewayError } from './http/gateway-error.js'
export { HeaderList } from './http/header-list.js'
export type { Handler, HttpRequest, HttpResponse, Interceptor } from './http/messages.js'
export { createResponse, discard } from './http/messages.js'
export { expandUriTemplate } from './http/uri-template.js'
