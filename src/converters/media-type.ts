import { isToken } from '../http/syntax.js'
import type { MediaType } from './converter.js'

const PARAMETER = /;\s*([^\s;="]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g

/** Parses a `Content-Type` (RFC 9110, 8.3.1). It never fails: an absent one has the media type `''`. */
export function parseMediaType(contentType = ''): MediaType {
  const parameters: Record<string, string> = Object.create(null)
  for (const [, name = '', quoted, bare = ''] of contentType.matchAll(PARAMETER)) {
    parameters[name.toLowerCase()] ??= quoted?.replace(/\\(.)/g, '$1') ?? bare.trim()
  }
  return { mediaType: (contentType.split(';', 1)[0] as string).trim().toLowerCase(), parameters }
}

/** Sets one parameter of a `Content-Type`. If it has that value already, the text is returned unchanged. */
export function withParameter(contentType: string, name: string, value: string): string {
  const { mediaType, parameters } = parseMediaType(contentType)
  if (parameters[name] === value) return contentType
  const pairs = Object.entries({ ...parameters, [name]: value }).map(
    ([key, text]) => `${key}=${isToken(text) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`}`,
  )
  return [mediaType, ...pairs].join('; ')
}
