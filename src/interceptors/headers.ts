import type { FieldOperations } from '../config/settings.js'
import type { Interceptor } from '../http/messages.js'
import { compileFieldValue } from '../http/placeholders.js'
import { compileEdits, isEchoed } from './field-edits.js'

/** Edits the header fields that go to the upstream. */
export function requestHeaders(operations: FieldOperations): Interceptor | undefined {
  const edits = compileEdits(operations, compileFieldValue)
  if (edits === undefined) return undefined
  return (request, next) => {
    // A copy, so that {header.NAME} further out still reads the client's fields and never a secret that is set here.
    const headers = request.headers.clone()
    edits.apply(headers, isEchoed(request) ? undefined : edits.valuesFor(request))
    return next({ ...request, headers })
  }
}

/** Edits the header fields that go to the client. */
export function responseHeaders(operations: FieldOperations): Interceptor | undefined {
  const edits = compileEdits(operations, compileFieldValue)
  if (edits === undefined) return undefined
  return async (request, next) => {
    const values = edits.valuesFor(request)
    const response = await next(request)
    edits.apply(response.headers, values)
    return response
  }
}
