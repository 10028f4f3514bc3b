import { type AddressRanges, addressRanges } from '../http/address-ranges.js'
import { GatewayError } from '../http/gateway-error.js'
import { createResponse, type HttpRequest, type HttpResponse, RequestContext } from '../http/messages.js'
import { fromWire } from '../http/percent-encoding.js'
import { failureResponse } from '../http/problem.js'
import { refusesAll } from '../routing/actions/list.js'
import { destinationRouter } from '../routing/destination-router.js'
import { httpsRedirect } from '../routing/https-redirect.js'
import { Matcher, matchInputOf } from '../routing/match.js'
import type { MatchInput } from '../routing/match-input.js'
import { entriesOf, type RouteEntry } from '../routing/route-entry.js'
import type { RouteSettings } from '../routing/settings.js'
import { forwards } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import { atOnce } from '../time/steps.js'
import { serverComparison } from '../upstream/url-entry.js'
import { describeCall, describeChain, reasonOf } from './calls.js'
import { DryRun, type Trace } from './dry-run.js'
import type { Answer, Explanation } from './explanation.js'
import { answerFields } from './field-names.js'
import { layersOf, sourceOf } from './origins.js'
import { conditionsOf, rivalsOf } from './rivals.js'
import { fieldsOf, onListener, receive, type SampleRequest } from './sample-request.js'
import { Secrets } from './secrets.js'

const MAX_RIVALS = 8

/** What becomes of a request. */
export interface Outcome {
  input?: MatchInput | undefined
  route?: RouteEntry | undefined
  /** One for each upstream that the route may choose, the likeliest first. Any other route has one. */
  traces: Trace[]
  /** The gateway's own answer, if it gives one. */
  answer: HttpResponse | undefined
  /** Why no route is asked, if that is not a failure. */
  reason?: string
  /** The file that `answer` is. */
  file?: string | undefined
}

/** Says what a gateway with this config would do with a request, by running the gateway's own code. */
export class Explainer {
  readonly secrets: Secrets
  readonly #config: Config
  readonly #routes: RouteEntry[]
  readonly #match: (input: MatchInput) => RouteEntry
  readonly #trustedProxies: AddressRanges
  readonly #maxFields: number
  readonly #dryRun: DryRun
  /** A fallback takes its chain from `upstreams` and not from the route, so their secrets must be hidden too. */
  readonly #hiddenDryRun: () => DryRun

  constructor(config: Config) {
    this.secrets = new Secrets(config)
    this.#config = config
    this.#routes = config.routes.flatMap(entriesOf)
    this.#match = atOnce(Matcher.build(this.#routes)).match
    this.#trustedProxies = addressRanges(config.server.trustedProxies)
    this.#maxFields = config.server.limits.headerCount
    const destinations = destinationRouter(this.#routes, this.#match, refusesAll, serverComparison(config.upstreams))
    // That route's rewrite shows in the `Destination` that is sent.
    const hidden: typeof destinations = {
      ...destinations,
      find: (...asked) => this.secrets.route(destinations.find(...asked)),
    }
    this.#dryRun = new DryRun(config, hidden)
    this.#hiddenDryRun = () => new DryRun({ ...config, upstreams: this.secrets.upstreams(config.upstreams) }, hidden)
  }

  async explain(asked: SampleRequest): Promise<Explanation> {
    const sample = onListener(asked, this.#config.server.listen)
    const { secrets } = this
    const { sources } = this.#config
    const { method, scheme, target, from } = sample
    const outcome = await this.follow(asked, 'hidden')
    const { input, route, traces, answer, reason, file } = outcome
    const { chain, calls } = this.#describeCalls(sample, outcome)
    const first = traces[0]?.calls[0]
    const likeliest = route && (forwards(route.settings) || first?.settings.isFallback) ? first : undefined
    const main = likeliest?.sent && calls[0]
    const upstream = traces.length > 1 ? likeliest?.settings.upstream : undefined
    const rivals = input === undefined ? [] : rivalsOf(this.#routes, input, route, secrets)
    const host = fromWire(fieldsOf(sample).get('host') as string)
    const { listener } = sample
    return {
      request: {
        method,
        url: target === '*' ? target : `${scheme}://${host}${secrets.url(target)}`,
        from,
        ...(listener !== undefined && { listener }),
      },
      route: route?.settings.name ?? null,
      upstream: main?.upstream ?? null,
      path: main?.path ?? null,
      status: answer?.status ?? null,
      match:
        route === undefined || input === undefined
          ? null
          : {
              source: sourceOf(sources, ['routes', route.order]),
              conditions: conditionsOf(route, secrets),
              variables: { ...route.variables(input.path) },
            },
      rivals: rivals.slice(0, MAX_RIVALS).map(({ route: { settings, order }, reasons }) => {
        return { route: settings.name, source: sourceOf(sources, ['routes', order]), reasons }
      }),
      moreRivals: Math.max(0, rivals.length - MAX_RIVALS),
      chain,
      calls,
      answer:
        answer === undefined
          ? null
          : { upstream, file, ...(reason && { reason }), ...describeAnswer(answer, route?.settings, secrets) },
    }
  }

  /** With `real` secrets the outcome can be compared with expectations, but must not be shown. */
  async follow(asked: SampleRequest, secrets: 'real' | 'hidden'): Promise<Outcome> {
    const sample = onListener(asked, this.#config.server.listen)
    const request = (): HttpRequest => {
      const received = receive(sample, this.#trustedProxies, this.#maxFields)
      // {request.target} and {request.url} copy this, in encodings where a secret could not be found afterwards.
      if (secrets === 'hidden') received.context.clientTarget = this.secrets.url(received.context.clientTarget)
      return received
    }
    let input: MatchInput | undefined
    let route: RouteEntry
    let context = new RequestContext()
    try {
      const received = request()
      context = received.context
      // `OPTIONS *` asks about the gateway itself.
      if (received.target === '*') return { traces: [], answer: createResponse(204) }
      const redirect = httpsRedirect(received)
      if (redirect !== undefined) return { traces: [], answer: redirect, reason: 'the listener has redirectToHttps' }
      input = matchInputOf(received)
      route = this.#match(input)
    } catch (thrown) {
      if (!(thrown instanceof GatewayError)) throw thrown
      return { input, traces: [], answer: failureResponse(thrown, context) }
    }
    const alternatives = alternativesOf(secrets === 'real' ? route.settings : this.secrets.route(route.settings))
    const { fail } = sample
    const mayFallBack = route.settings.calls.some(({ chain }) =>
      chain.errors.some((rule) => rule.upstream !== undefined),
    )
    const dryRun = secrets === 'hidden' && mayFallBack ? this.#hiddenDryRun() : this.#dryRun
    const traces = await Promise.all(alternatives.map((one) => dryRun.follow(one, request(), 'record', fail)))
    const first = traces[0] as Trace
    const { calls, response, file } =
      first.refusals.size === 0
        ? first
        : await dryRun.follow(alternatives[0] as RouteSettings, request(), 'enforce', fail)
    const needed = calls.filter((call) => !call.settings.optional)
    const isUpstreams = calls.some((call) => call.sent !== undefined) && needed.every((call) => call.sent !== undefined)
    const hasFailed = response.error !== undefined && calls.some((call) => call.failure !== undefined)
    return { input, route, traces, answer: isUpstreams && !hasFailed ? undefined : response, file }
  }

  #describeCalls(sample: SampleRequest, { route, traces }: Outcome): Pick<Explanation, 'chain' | 'calls'> {
    const [first] = traces
    if (route === undefined || first === undefined) return { chain: [], calls: [] }
    const { order, settings } = route
    const weights = settings.calls.reduce((sum, { weight = 0 }) => sum + weight, settings.failure?.weight ?? 0)
    const contextOf = ({ refusals }: Trace) => ({
      config: this.#config,
      secrets: this.secrets,
      sample,
      order,
      refusals,
    })
    const calls = traces.flatMap((trace) =>
      trace.calls.flatMap((call) => {
        const { key, weight = 0, isFallback } = call.settings
        const part = forwards(settings) || isFallback ? undefined : String(key)
        const share = traces.length > 1 || settings.failure ? weight / weights : undefined
        return call.sent === undefined ? [] : { ...describeCall(call, call.sent, contextOf(trace)), part, share }
      }),
    )
    // A request that ends inside an upstream's chain, as a preflight does, has no call to show that chain with.
    const stopped = forwards(settings) ? first.calls.find((call) => call.sent === undefined) : undefined
    const layers = layersOf(order, stopped?.settings.upstream)
    return { chain: describeChain((stopped ?? first).links, layers, contextOf(first)), calls }
  }
}

/** The route once for each upstream that it may choose, as if it had only that. */
function alternativesOf(route: RouteSettings): RouteSettings[] {
  if (!forwards(route)) return [route]
  const calls = route.calls.filter(({ weight }) => weight !== 0).sort((a, b) => (b.weight ?? 0) - (a.weight ?? 0))
  return calls.length === 0 ? [route] : calls.map((call) => ({ ...route, calls: [call], failure: undefined }))
}

function describeAnswer(
  { status, headers, body, error }: HttpResponse,
  route: RouteSettings | undefined,
  secrets: Secrets,
): Answer {
  const shown = { status, headers: secrets.fields(answerFields(headers, route)) }
  if (error !== undefined) return { ...shown, code: error.code, reason: reasonOf(error) }
  return { ...shown, body: headers.has('content-encoding') ? undefined : body?.peek()?.toString() || undefined }
}
