import { createSecureContext } from 'node:tls'
import { choice, flag, identifier, limit } from '../config/kinds/basic.js'
import { list } from '../config/kinds/collections.js'
import { duration, timeout } from '../config/kinds/duration.js'
import { group, shorthand } from '../config/kinds/group.js'
import { keyPairKeys, withKeyPair } from '../config/kinds/key-pair.js'
import { addresses, addressRange } from '../config/kinds/network.js'
import { certificates } from '../config/kinds/pem.js'
import { scalar } from '../config/kinds/scalar.js'
import { size } from '../config/kinds/size.js'
import { ciphers, tlsVersion } from '../config/kinds/tls-protocol.js'
import type { Place } from '../config/place.js'
import type { Kind, ValueOf } from '../config/setting.js'
import { checked, defaulted, optional, required, section } from '../config/setting.js'
import { bufferLimit } from './buffer-limit.js'
import { acmeNames } from './tls/acme-names.js'
import type { KeyPair } from './tls/certificate-source.js'

const certificate = checked(withKeyPair(group(keyPairKeys('The certificate'))), checkUsable) as unknown as Kind<KeyPair>

const REDIRECT_STATUSES = [301, 302, 303, 307, 308]

const httpsRedirect = scalar({
  label: 'boolean or port',
  expected: 'true, false or the public HTTPS port',
  schema: { type: ['boolean', 'integer'], minimum: 1, maximum: 65_535 },
  convert(value: boolean | number, { at }) {
    if (REDIRECT_STATUSES.includes(value as number)) {
      at.misread(`${value} is taken for the HTTPS port, not for a status; write true, which answers 308`)
    }
    return value
  },
})

const tls = checked(
  group({
    acme: optional(
      acmeNames,
      'Obtains and renews certificates for these names; `true` is every exact host of a route.',
    ),
    certificates: section(
      list(certificate, { nonEmpty: true }),
      'Chosen by the name that the client asks for. The first is the default.',
    ),
    clientCa: optional(certificates, 'Lets in only clients with a certificate from one of these authorities.'),
    minVersion: defaulted(tlsVersion, '1.2', 'The oldest TLS version that is accepted.'),
    ciphers: optional(ciphers, "The ciphers that are accepted, the preferred one first, in place of Node's own."),
    sessionTickets: optional(flag, 'Lets clients resume their sessions. It is on, unless there is a `clientCa`.'),
  }),
  (stated, at) => {
    if ('certificates' in stated || ('acme' in stated && stated.acme !== false)) return
    at.report('certificates is missing. Give cert and key there, or have them obtained with acme: [shop.test].')
  },
)

const listener = shorthand(
  checked(
    group({
      name: optional(identifier, 'Names the listener for `match.listener`. Several may share a name.'),
      address: required(
        addresses,
        'A port or `host:port`, or a list of them. A bare port binds `SLUICE_HOST`, or 127.0.0.1 without it.',
      ),
      protocol: defaulted(
        choice(['auto', 'http1', 'h2c']),
        'auto',
        '`auto` is HTTP/1.1, and also HTTP/2 under TLS. `h2c` adds HTTP/2 without TLS.',
      ),
      tls: optional(tls, 'Makes the listener speak HTTPS.'),
      redirectToHttps: optional(httpsRedirect, 'Answers every request with a 308 to HTTPS, on port 443 or this one.'),
      proxyProtocol: defaulted(flag, false, 'Requires a PROXY header, version 1 or 2, from one of `trustedProxies`.'),
    }),
    (stated, at) => {
      if (!('tls' in stated)) return
      if (stated.protocol === 'h2c') {
        at.child('protocol').report('h2c is HTTP/2 without TLS; with tls, auto offers HTTP/2')
      }
      if (stated.redirectToHttps) {
        at.child('redirectToHttps').report(
          'belongs on a listener without tls; add { address: 80, redirectToHttps: true }',
        )
      }
    },
  ),
  'address',
)

/** The port that a listener redirects to, if it does. */
export function httpsPortOf({ redirectToHttps }: ListenerSettings): number | undefined {
  return redirectToHttps === true ? 443 : redirectToHttps || undefined
}

function checkUsable(stated: Partial<KeyPair>, at: Place): void {
  const { cert, key } = stated
  if (!('cert' in stated)) at.report('needs cert and key, or pfx')
  if (cert === undefined || key === undefined) return
  try {
    createSecureContext({ cert, key })
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string }
    at.child('cert').report(`is refused by OpenSSL: ${reason ?? message}`)
  }
}

export const MAX_WORKERS = 256

const workerCount = scalar({
  label: 'integer or auto',
  expected: `a whole number from 1 to ${MAX_WORKERS}, or auto`,
  schema: { type: ['integer', 'string'], minimum: 1, maximum: MAX_WORKERS, pattern: '^auto$' },
  convert: (value: number | 'auto') => value,
})

const limits = group({
  headerSize: defaulted(size({ min: 1024, max: 2 ** 24 }), '64KiB', 'The largest head of a request or a response.'),
  headerCount: defaulted(limit(1), 'off', 'The most fields in the head of a request.'),
  bodySize: defaulted(size({ off: true }), '4GiB', 'The largest request body.'),
  buffers: defaulted(
    bufferLimit,
    'auto',
    'The memory for all bodies that are held at once. `auto` is 128MiB, which one request at a time may exceed.',
  ),
  connections: defaulted(limit(1), 16384, 'The most client connections that are open at once.'),
  connectionsPerIp: defaulted(limit(1), 'off', 'The most connections from one address, unless it is a trusted proxy.'),
  streams: defaulted(limit(1), 100, 'The most requests that run at once on one HTTP/2 connection.'),
})

const timeouts = group({
  headers: defaulted(timeout, '30s', 'How long a client may take to send a request head.'),
  idle: defaulted(timeout, '75s', 'How long a client connection stays open between requests.'),
  stall: defaulted(timeout, '60s', 'How long a client may stop sending its body or reading the response.'),
})

const shutdown = group({
  delay: defaulted(duration({ zero: true }), '0s', 'How long requests are still taken after `/readyz` begins to fail.'),
  grace: defaulted(
    duration({ off: true, zero: true }),
    '25s',
    'How long running requests get to finish, after the delay.',
  ),
})

export const serverSettings = group({
  listen: defaulted(list(listener, { nonEmpty: true }), 8080, 'Where clients connect.'),
  workers: defaulted(workerCount, 1, 'How many processes serve requests; `auto` is one for each CPU.'),
  trustedProxies: section(list(addressRange), 'The peers whose `X-Forwarded-*` and `Forwarded` are believed.'),
  limits: section(limits, 'What a client may ask of the gateway.'),
  timeouts: section(timeouts, 'How long the gateway waits for a client.'),
  shutdown: section(shutdown, 'What happens on SIGTERM and SIGINT.'),
})

export type ServerSettings = ValueOf<typeof serverSettings>
export type ListenerSettings = ValueOf<typeof listener> & {
  /** For a port of a Kubernetes Gateway: its number there, and the hostnames of the listeners that share it. */
  gatewayApi?: { port: number; hostnames: string[] }
}
