import { mayHaveSent } from '../../http/attempt-error.js'
import { describeCause, GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { AttemptRecord, type HttpResponse, type Interceptor } from '../../http/messages.js'
import { withoutUrlSecrets } from '../../telemetry/redaction.js'
import type { AttemptTools, Placement } from '../context.js'
import type { LateContext } from '../lazy-code.js'
import { BodySample } from './body-sample.js'
import { maskerFor } from './masker.js'
import type { LogSettings } from './settings.js'

/** Logs each attempt: at its response's head or its failure, or once the start of the response's body has passed. */
export function attemptLog(
  settings: LogSettings,
  { log, clock, upstream }: LateContext,
  chain: Placement['chain'],
  tools: AttemptTools,
): Interceptor {
  const masking = maskerFor(chain, tools.secrets())
  const logsBodies = settings.body !== Infinity

  return async (request, next) => {
    const attemptRecord = request.attemptRecord ?? new AttemptRecord()
    const { method, context, body } = request
    const upload = logsBodies && body ? new BodySample(request, body, settings.body) : undefined
    const startedAt = clock.now()

    /** Notes the attempt as it is now, since the chain goes on to change its messages. Returns what writes the line. */
    function note(response: HttpResponse | undefined): (error?: GatewayError, download?: BodySample) => void {
      const sent = tools.asSent(request, attemptRecord.target)
      const received = response?.headers.clone()
      if (response?.body?.length !== undefined) received?.set('content-length', String(response.body.length))
      const status = response?.status
      const durationMs = Math.round((clock.now() - startedAt) * 100) / 100
      return (error, download) => {
        const mask = masking(sent, received)
        const shown = (headers: HeaderList, sample: BodySample | undefined) => ({
          headers: settings.headers ? mask.headers(headers) : undefined,
          ...sample?.describe(headers, mask),
        })
        const isSent = response !== undefined || mayHaveSent(error, attemptRecord)
        const fields = {
          requestId: context.requestId,
          traceId: context.trace?.id,
          route: context.route,
          upstream,
          target: attemptRecord.target,
          attempt: attemptRecord.number,
          method,
          url: sent.origin + mask.url(sent.path),
          sent: isSent,
          status,
          durationMs,
          code: attemptRecord.abandoned && response === undefined ? 'abandoned' : error?.code,
          cause: error && withoutUrlSecrets(describeCause(error)),
          request: shown(sent.headers, isSent ? upload : undefined),
          response: received && shown(received, download),
        }
        upload?.release()
        download?.release()
        log.info(fields, 'attempt')
      }
    }

    let response: HttpResponse
    try {
      response = await next({ ...request, attemptRecord })
    } catch (thrown) {
      note(undefined)(GatewayError.from(thrown))
      throw thrown
    }
    const write = note(response)
    // A stream may be silent for hours, and its line would be as late.
    if (!logsBodies || response.body === undefined || response.streaming) write()
    else {
      const { body: content } = response
      const download = new BodySample(request, content, settings.body)
      void download.done.then(() => write(content.error, download))
    }
    return response
  }
}
