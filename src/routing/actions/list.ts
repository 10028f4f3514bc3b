import type { RouteSettings } from '../settings.js'
import { aggregate } from './aggregate/definition.js'
import type { ActionDefinition, StatedCall } from './definition.js'
import { files } from './files/files.js'
import { forward } from './forward/forward.js'
import { redirect } from './redirect.js'
import { respond } from './respond.js'

/** Everything that a route can do with a request. It has exactly one of these. */
export const ACTIONS = [forward, respond, redirect, aggregate, files] as const

/** `route` may be resolved or as it is stated. */
export function actionOf(route: object): ActionDefinition | undefined {
  return ACTIONS.find(({ name }) => name in route)
}

/** The settings of a resolved route's action. */
export const actionSettings = (route: RouteSettings): unknown => Reflect.get(route, route.action)

/** The calls of a route, which may be as it is stated. */
export function callsOf(route: object): StatedCall[] {
  return ACTIONS.flatMap(({ name, calls }: ActionDefinition) => {
    const settings: unknown = Reflect.get(route, name)
    return settings === undefined || calls === undefined ? [] : calls(settings)
  })
}

/** Whether a route's action turns every request away. */
export function refusesAll(route: RouteSettings): boolean {
  return (actionOf(route) as ActionDefinition).refuses?.(actionSettings(route)) ?? false
}
