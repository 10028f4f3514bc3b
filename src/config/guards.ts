// What each interceptor does to keep clients out. `item` is one of `interceptors`, as stated or as resolved.

const AUTHENTICATING = ['apiKey', 'jwt', 'forwardAuth']
const GUARDING = [...AUTHENTICATING, 'ipFilter']
/** A list of the harmless ones, so that an interceptor which is missing here errs on the safe side. */
const ADMITTING_ALL = ['compress', 'convert', 'cookies', 'cors', 'followRedirects', 'mirror']

const isOneOf = (names: readonly string[], item: object): boolean => names.some((name) => name in item)

/** Whether it asks who the client is. */
export const authenticates = (item: object): boolean => isOneOf(AUTHENTICATING, item)

/** Whether it decides who may enter. */
export const guards = (item: object): boolean => isOneOf(GUARDING, item)

/** Whether it guards, or may turn a client away for a reason of its own, as a rate limit or a module may. */
export const mayRefuse = (item: object): boolean => !isOneOf(ADMITTING_ALL, item)
