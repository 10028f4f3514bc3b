import { positionsIn } from '../config/list-changes.js'
import type { Handler } from '../http/messages.js'
import { mapInSteps, type Steps } from '../time/steps.js'
import type { ActionDefinition, RouteHandler } from './actions/definition.js'
import { actionOf, actionSettings, refusesAll } from './actions/list.js'
import type { ChainFactory } from './chain-factory.js'
import { type DestinationRouter, destinationRouter } from './destination-router.js'
import { Matcher, matchInputOf } from './match.js'
import { Route } from './route.js'
import type { RouteEntry } from './route-entry.js'
import type { RouteSettings } from './settings.js'
import { joinQueries } from './target-template.js'

export type { ChainFactory }

interface RouterOptions {
  /** A caller that passes only some of a config's routes gives those of all of them. */
  destinations?: DestinationRouter | undefined
  /** The routes that are the same objects as in this router are not compiled again. */
  previous?: Router | undefined
}

/** Hands each request to the action of its route. */
export class Router {
  readonly settings: readonly RouteSettings[]
  readonly #routes: readonly Route[]
  readonly #matcher: Matcher
  readonly #chains: ChainFactory
  readonly #destinations: DestinationRouter
  /** By a route's `order`. */
  readonly #actions = new Map<number, RouteHandler>()

  /** A route's action is built at its first request, unless `buildAction` comes before. */
  static *build(
    settings: readonly RouteSettings[],
    chains: ChainFactory,
    { destinations, previous }: RouterOptions = {},
  ): Steps<Router> {
    const [routesBefore, matcherBefore] = previous === undefined ? [[]] : [previous.#routes, previous.#matcher]
    const positions = positionsIn(previous?.settings ?? [], settings)
    const routes: Route[] = []
    const entries: RouteEntry[] = []
    let order = -1
    for (const own of settings) {
      // A removed route leaves a gap in the order, so that those after it can stay as they are.
      const known = routesBefore[positions[routes.length] as number]
      const route = known !== undefined && known.order > order ? known : new Route(own, order + 1)
      order = route.order
      routes.push(route)
      for (const entry of route.entries) entries.push(entry)
      if (route !== known) yield
    }
    const matcher = yield* Matcher.build(entries, matcherBefore)
    destinations ??= destinationRouter(entries, matcher.match, refusesAll, chains.mayShareServer)
    return new Router(settings, routes, matcher, chains, destinations)
  }

  private constructor(
    settings: readonly RouteSettings[],
    routes: readonly Route[],
    matcher: Matcher,
    chains: ChainFactory,
    destinations: DestinationRouter,
  ) {
    this.settings = settings
    this.#routes = routes
    this.#matcher = matcher
    this.#chains = chains
    this.#destinations = destinations
  }

  /** A refusal is thrown at once, not as a rejected promise. */
  readonly handler: Handler = (request) => {
    const input = matchInputOf(request)
    const route = this.#matcher.match(input)
    const { context } = request
    context.route = route.settings.name
    context.routePathIndex = route.path.index
    if (route.hasVariables) context.variables = route.variables(input.path)
    request.body?.limit(route.settings.bodySize)
    request.target = input.path.raw + joinQueries('', input.query)
    context.routedMethod = request.method
    context.routedTarget = request.target
    const action = this.#actions.get(route.order) ?? this.#addAction(new Route(route.settings, route.order))
    return action(request, input)
  }

  /** `index` is the route's in `settings`. */
  buildAction(index: number): void {
    this.#addAction(this.#routes[index] as Route)
  }

  #addAction(route: Route): RouteHandler {
    const action = handlerOf(route, this.#chains, this.#destinations)
    this.#actions.set(route.order, action)
    return action
  }
}

/** The handler of a router that has all of its actions. */
export function* createRouter(
  settings: readonly RouteSettings[],
  chains: ChainFactory,
  destinations?: DestinationRouter,
): Steps<Handler> {
  const router = yield* Router.build(settings, chains, { destinations })
  yield* mapInSteps(settings, (_, index) => router.buildAction(index))
  return router.handler
}

function handlerOf(route: Route, chains: ChainFactory, destinations: DestinationRouter): RouteHandler {
  const action = actionOf(route.settings) as ActionDefinition
  const settings = actionSettings(route.settings)
  if (action.role === 'forward') return action.create(settings, route, chains, destinations)
  const answer = action.create(settings, route, chains, destinations)
  // A body that is known to be too large is refused inside the chain, so that the chain shapes the refusal.
  return chains.local(route.settings, (request) =>
    request.body?.error === undefined ? answer(request) : Promise.reject(request.body.error),
  )
}
