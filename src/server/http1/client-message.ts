import { HeaderList } from '../../http/header-list.js'
import { IncomingMessage } from '../../http/node-http.js'

// After a switch to one of these, further requests would reach the upstream without passing any route.
const CARRIES_HTTP = /^(?:h2c?|http|tls)(?:\/|$)/i

/** The protocols of an upgrade offer that can be passed on. Any other offer is ignored (RFC 9110, 7.8). */
export function offeredProtocols(message: Pick<IncomingMessage, 'rawHeaders' | 'httpVersion'>): string | undefined {
  if (message.httpVersion !== '1.1') return undefined
  const protocols = (new HeaderList(message.rawHeaders).get('upgrade') ?? '')
    .split(',')
    .map((protocol) => protocol.trim())
    .filter((protocol) => protocol !== '' && !CARRIES_HTTP.test(protocol))
  return protocols.length > 0 ? protocols.join(', ') : undefined
}

function hasBody({ rawHeaders }: IncomingMessage): boolean {
  const fields = new HeaderList(rawHeaders)
  return fields.has('transfer-encoding') || Number(fields.get('content-length') ?? 0) > 0
}

const NO_FIELDS = Object.freeze({})

/** Node's `IncomingMessage`, without the work that a gateway does not need. */
export class ClientMessage extends IncomingMessage {
  // Only declared: the base constructor already calls the setter, before a field would be initialised.
  declare private offersUpgrade: boolean | null

  #isDrained = false

  /** The protocols to offer to the upstream, if there are any. */
  get offer(): string | undefined {
    return this.offersUpgrade === true ? offeredProtocols(this) : undefined
  }

  /**
   * Node stops parsing a connection when its request has `upgrade` set, even if a body follows. This getter is false
   * for an offer that we ignore, so Node treats that request as a plain one. For an offer with a body it is false until
   * the body is complete: Node asks again after each read, so its parser finds the end of the body and stops there.
   */
  get upgrade(): boolean {
    if (this.offersUpgrade !== true) return false
    return this.method === 'CONNECT' || (this.offer !== undefined && (this.complete || !hasBody(this)))
  }

  set upgrade(offered: boolean | null) {
    this.offersUpgrade = offered
  }

  /** Node calls this after the response to drain the request, which takes five ticks even when nothing is left. */
  _dump(): void {
    if (this.complete && this.readableLength === 0) this.#isDrained = true
    else Reflect.get(IncomingMessage.prototype, '_dump').call(this)
  }

  static {
    // Node's types declare these as properties, so TypeScript refuses getters for them in the class body.
    Object.defineProperties(ClientMessage.prototype, {
      // Sluice reads only `rawHeaders`. Node would build this object for each request, and answer an `Expect` itself.
      headers: { get: () => NO_FIELDS },
      readableEnded: {
        get(this: ClientMessage): boolean {
          return this.#isDrained || Reflect.get(IncomingMessage.prototype, 'readableEnded', this)
        },
      },
    })
  }
}
