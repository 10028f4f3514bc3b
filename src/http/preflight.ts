import type { HeaderList } from './header-list.js'

/** The method that a CORS preflight asks for; `undefined` when the request is no preflight. */
export function preflightMethod({ method, headers }: { method: string; headers: HeaderList }): string | undefined {
  return method === 'OPTIONS' && headers.has('origin') ? headers.get('access-control-request-method') : undefined
}
