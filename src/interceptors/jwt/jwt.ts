import { GatewayError } from '../../http/gateway-error.js'
import type { Handler, HttpRequest, HttpResponse, Interceptor } from '../../http/messages.js'
import { admit } from '../admission.js'
import type { InterceptorContext, Resource } from '../context.js'
import { defineInterceptor } from '../definition.js'
import type { KeySetTools } from './key-set.js'
import { noToken } from './refusals.js'
import type { JwtSettings } from './settings.js'
import { jwtSettings } from './settings.js'
import { namesIn, type TokenSource, tokenSource } from './token-sources.js'
import type { Claims, Verifier } from './verifier.js'

/** The directives with which a response itself says whether a shared cache may store it. */
const SHARING = /(?:^|,)\s*(?:public|private|no-store|s-maxage=[^,]*)\s*(?:,|$)/i

/** Lets in the requests whose bearer token is a valid JWT with the claims that are asked for. */
export const jwt = defineInterceptor({
  name: 'jwt',
  description: 'Lets in the requests that carry a valid JSON Web Token.',
  role: 'authenticator',
  setsClaims: true,
  settings: jwtSettings,
  create: createJwt,
  dryRun: { standIn: offlineJwt },
  assumption: ({ jwksUrl }) => jwksUrl && 'the token is taken to be valid: its keys are not fetched',
  secretHeaders: ({ from }) => namesIn(from, 'header'),
  secretParameters: ({ from }) => namesIn(from, 'query'),
  advice: {
    unauthorized: { settings: ['jwt.from', 'jwt.issuer', 'jwt.audience'] },
    forbidden: { settings: ['jwt.claims'] },
    jwks_error: {
      causes: 'The URL of the keys is wrong or cannot be reached, or what it gives is no key set.',
      lookAt: "What that URL answers on the gateway's own machine.",
      settings: ['jwt.jwksUrl'],
    },
  },
})

function createJwt(settings: JwtSettings, tools: InterceptorContext): Interceptor {
  const { jwksUrl, tls, proxy } = settings
  // Called outside `keep`, because each new config must claim the connection pool, or the reload closes it.
  const send = jwksUrl === undefined ? undefined : tools.clientFor(jwksUrl, { ...(tls && { tls }), proxy })
  const { clock, log, id } = tools
  const loader = tools.keep(() => new VerifierLoader(settings, send, { clock, log, id }))
  return admitting(settings, (token, { cancellation }) => (loader.verifier as Verifier).verify(token, cancellation))
}

/** Gives a token's claims, or throws its refusal. */
type Verify = (token: string, request: HttpRequest) => Claims | Promise<Claims>

/** Finds the request's token, and lets the request in if `verify` accepts it. */
function admitting({ from }: JwtSettings, verify: Verify): Interceptor {
  const sources = from.map(tokenSource)
  return async (request, next) => {
    const { source, token } = findToken(sources, request)
    const claims = await verify(token, request)
    admit(request)
    for (const one of sources) one.keepOnly(request, token)
    request.context.claims = claims
    return source.isAuthorization ? next(request) : privateByDefault(await next(request))
  }
}

function findToken(sources: readonly TokenSource[], request: HttpRequest): { source: TokenSource; token: string } {
  for (const source of sources) {
    const token = source.read(request)
    if (token !== undefined) return { source, token }
  }
  throw noToken()
}

/** A cache in front of the gateway saw no `Authorization`, so it would share the response (RFC 6750, 2.3). */
function privateByDefault(response: HttpResponse): HttpResponse {
  const { headers, status } = response
  if (status !== 101 && !SHARING.test(headers.get('cache-control') ?? '')) headers.add('Cache-Control', 'private')
  return response
}

/** For `explain`: verifies with a key that is in the config, and trusts the token where the keys would be fetched. */
function offlineJwt(settings: JwtSettings, real: Interceptor, context: InterceptorContext): Interceptor {
  if (settings.jwksUrl !== undefined) return admitting(settings, unverifiedClaims)
  return async (request, next) => {
    // A dry run prepares no resources, as that would load the config's modules. This finds the real one's loader.
    await context.keep(() => new VerifierLoader(settings, undefined, context)).prepare()
    return real(request, next)
  }
}

async function unverifiedClaims(token: string): Promise<Claims> {
  const { decodeJwt } = await import('jose')
  try {
    return decodeJwt(token)
  } catch {
    throw new GatewayError('unauthorized', { detail: 'The bearer token is not a JWT.' })
  }
}

/** Loads the verifier lazily, so that a gateway without `jwt` never imports jose. */
class VerifierLoader implements Resource {
  /** Set before any request comes. */
  verifier: Verifier | undefined

  constructor(
    private readonly settings: JwtSettings,
    private readonly send: Handler | undefined,
    private readonly tools: KeySetTools,
  ) {}

  async prepare(): Promise<void> {
    const { Verifier } = await import('./verifier.js')
    this.verifier ??= new Verifier(this.settings, this.send, this.tools)
  }

  close(): void {
    this.verifier?.close()
  }
}
