import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
import { convertSettings } from './settings.js'

/** Lets a client and an upstream that speak different formats or charsets talk to each other. */
export const convert = defineInterceptor({
  name: 'convert',
  description: 'Converts request and response bodies between formats and charsets.',
  role: 'transform',
  settings: convertSettings,
  create: lazily(async () => (await import('./convert.js')).createConvert),
  // It would wait for ever for a request body of which only the length is known.
  dryRun: { standIn: (_, real) => (request, next) => (request.body ? next(request) : real(request, next)) },
  advice: {
    bad_request: { settings: ['convert.request'] },
    body_too_large: { settings: ['convert.maxSize'] },
    not_acceptable: {
      causes: 'The client accepts no format that the response can be converted to.',
      lookAt: 'The Accept field of the request.',
      settings: ['convert.response'],
    },
    unsupported_media_type: {
      causes: 'The request body has a format, charset or coding that cannot be read.',
      lookAt: 'The Content-Type and Content-Encoding of the request.',
      settings: ['convert.request'],
    },
  },
})
