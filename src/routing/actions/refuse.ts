import type { Handler } from '../../http/messages.js'

// A body that is known to be too large is refused from within the route's chain, so that the chain shapes the refusal.

/** Ends a chain for a request whose body has failed. */
export const refuseBody: Handler = ({ body }) => Promise.reject(body?.error)

export function unlessBodyBroke(action: Handler): Handler {
  return (request) => (request.body?.error === undefined ? action : refuseBody)(request)
}
