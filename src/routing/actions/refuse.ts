import type { Handler } from '../../http/messages.js'

/** A body that is known to be too large is refused from within the route's chain, so that the chain shapes the refusal. */
export function unlessBodyBroke(action: Handler): Handler {
  return (request) => (request.body?.error === undefined ? action(request) : Promise.reject(request.body.error))
}
