import { execFileSync } from 'node:child_process'
import { generateKeyPairSync } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { SignJWT } from 'jose'
import { write } from './files.mjs'

/** The name in the certificate. Clients send it, and connect to loopback. */
export const HOST = 'shop.test'

/** A self-signed P-256 certificate, as three files: `cert`, `key`, and `both` in one. */
export function makeCertificate(folder) {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder, name))
  const subject = ['-subj', `/CN=${HOST}`, '-addext', `subjectAltName=DNS:${HOST}`]
  const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', key]
  execFileSync('openssl', ['req', '-x509', ...newKey, ...subject, '-days', '90', '-out', cert], { stdio: 'pipe' })
  return { cert, key, both: write(folder, 'both.pem', `${readFileSync(cert)}${readFileSync(key)}`) }
}

/** An RS256 token, and what a proxy needs to check it. */
export async function makeToken(folder) {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  const issuer = 'https://login.test'
  const audience = 'shop'
  const text = await new SignJWT({ scope: 'orders:read orders:write', email: 'buyer@shop.test' })
    .setProtectedHeader({ alg: 'RS256', typ: 'JWT' })
    .setIssuer(issuer)
    .setAudience(audience)
    .setSubject('4f1c2a9e-7b3d-4e58-9a60-c2d1e0f7b845')
    .setIssuedAt()
    .setExpirationTime('1d')
    .sign(privateKey)
  const keyFile = write(folder, 'token-key.pem', publicKey.export({ type: 'spki', format: 'pem' }))
  return { text, issuer, audience, keyFile }
}
