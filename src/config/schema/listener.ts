import { createSecureContext } from 'node:tls'
import { choice, flag } from '../kinds/basic.js'
import { list } from '../kinds/collections.js'
import { group, shorthand } from '../kinds/group.js'
import { address } from '../kinds/network.js'
import { certificates, checkKeyPair, privateKey } from '../kinds/pem.js'
import type { Place } from '../place.js'
import { checked, defaulted, optional, required } from '../setting.js'

const certificate = checked(
  group({
    cert: required(certificates, 'The certificate, followed by its chain.'),
    key: required(privateKey, 'The private key of `cert`.'),
  }),
  checkUsable,
)

const tls = group({
  certificates: required(
    list(certificate, { nonEmpty: true }),
    'Chosen by the name that the client asks for. The first is the default.',
  ),
  clientCa: optional(certificates, 'Lets in only clients with a certificate from one of these authorities.'),
})

export const listener = shorthand(
  checked(
    group({
      address: required(address, 'A port, or `host:port`. A bare port binds `SLUICE_HOST`, or 127.0.0.1 without it.'),
      protocol: defaulted(
        choice(['auto', 'http1', 'h2c']),
        'auto',
        '`auto` is HTTP/1.1, and also HTTP/2 under TLS. `h2c` adds HTTP/2 without TLS.',
      ),
      tls: optional(tls, 'Makes the listener speak HTTPS.'),
      proxyProtocol: defaulted(flag, false, 'Requires a PROXY header, version 1 or 2, from one of `trustedProxies`.'),
    }),
    (stated, at) => {
      if (stated.protocol !== 'h2c' || !('tls' in stated)) return
      at.child('protocol').report('h2c is HTTP/2 without TLS; with tls, auto offers HTTP/2')
    },
  ),
  'address',
)

function checkUsable({ cert, key }: { cert?: string; key?: string }, at: Place): void {
  if (cert === undefined || key === undefined) return
  const known = at.reading.findings.length
  checkKeyPair({ cert, key }, at)
  if (at.reading.findings.length > known) return
  try {
    createSecureContext({ cert, key })
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string }
    at.child('cert').report(`is refused by OpenSSL: ${reason ?? message}`)
  }
}
