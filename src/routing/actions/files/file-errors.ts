import { GatewayError } from '../../../http/gateway-error.js'
import { localFailure } from '../../../transport/local-failure.js'

const NOT_THERE: ReadonlySet<unknown> = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP'])
const NOT_ALLOWED: ReadonlySet<unknown> = new Set(['EACCES', 'EPERM'])

/** Gives `value` if the error of a file operation says that there is no such file. Throws any other, with its code. */
export function whenMissing<T>(error: unknown, value: T): T {
  if (NOT_THERE.has((error as NodeJS.ErrnoException).code)) return value
  throw fileError(error)
}

export function fileError(error: unknown): GatewayError {
  if (NOT_ALLOWED.has((error as NodeJS.ErrnoException).code)) return new GatewayError('forbidden', { cause: error })
  return localFailure(error) ?? GatewayError.from(error)
}
