import { Reservation } from '../../http/buffers/reservation.js'
import type { Interceptor } from '../../http/messages.js'
import { FORMATS } from './formats.js'
import type { ConversionOptions } from './message-conversion.js'
import { convertRequest } from './request.js'
import { responseConversion } from './response.js'
import { fixedChoice, negotiatedChoice, ownFormatChoice } from './response-choice.js'
import type { ConvertSettings } from './settings.js'

export function createConvert({ request: toUpstream, response: toClient, ...settings }: ConvertSettings): Interceptor {
  // When both directions are converted, the charset settings describe the upstream. The client's JSON stays UTF-8 (RFC
  // 8259, 8.1).
  const keepsJsonUtf8 = toUpstream !== undefined && toClient !== undefined
  const options: ConversionOptions = { ...settings, utf8Json: undefined }
  const requestOptions: ConversionOptions = keepsJsonUtf8 ? { ...options, utf8Json: 'read' } : options
  const responseOptions: ConversionOptions = keepsJsonUtf8 ? { ...options, utf8Json: 'written' } : options

  const choice = toClient === 'accept' ? negotiatedChoice() : toClient && fixedChoice(FORMATS[toClient])
  if (toUpstream === undefined) return responseConversion(choice ?? ownFormatChoice, responseOptions)
  const send: Interceptor = choice ? responseConversion(choice, responseOptions) : (request, next) => next(request)
  return async (request, next) => {
    if (request.body === undefined) return send(request, next)
    const memory = new Reservation(request)
    try {
      await convertRequest(request, FORMATS[toUpstream], requestOptions, memory)
      return await send(request, next)
    } finally {
      // Nobody cancels the body of a request that is answered without being sent.
      memory.release()
    }
  }
}
