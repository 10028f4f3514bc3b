import { METHODS } from './node-http.js'

/** In real use, and unknown to Node: Vault's and OpenBao's, Varnish's, and those of WebDAV's versioning (RFC 3253). */
const EXTENSION_METHODS = 'LIST SCAN BAN BASELINE-CONTROL CHECKIN LABEL MKWORKSPACE UNCHECKOUT VERSION-CONTROL'.split(
  ' ',
)

/** Whether a config may name the method. Clients may send others, but in a config another is most likely a typo. */
export const isKnownMethod = (name: string): boolean => METHODS.includes(name) || EXTENSION_METHODS.includes(name)
