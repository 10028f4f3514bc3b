// Node's module hooks, which run on a thread of their own: they load a module from its text in place of its file.
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module'

export interface KeptText {
  url: string
  source: string
  format: 'module' | 'commonjs'
}

const kept = new Map<string, KeptText>()

export const initialize: InitializeHook<KeptText> = (text) => void kept.set(text.url, text)

export const resolve: ResolveHook = (url, context, next) =>
  kept.has(url) ? { url, shortCircuit: true } : next(url, context)

export const load: LoadHook = (url, context, next) => {
  const text = kept.get(url)
  return text ? { format: text.format, source: text.source, shortCircuit: true } : next(url, context)
}
