import type { X509Certificate } from 'node:crypto'

/** The fields that tell the upstream who the client is, as names and values in turn. */
export function certificateFields({ raw, subject }: X509Certificate): string[] {
  // RFC 9440
  const fields = ['Client-Cert', `:${raw.toString('base64')}:`]
  return subject ? [...fields, 'Client-Cert-Subject', distinguishedName(subject)] : fields
}

/** RFC 4514, in ASCII. Node gives a line for each part, last first, with separators and control characters escaped. */
function distinguishedName(subject: string): string {
  const name = subject
    .split('\n')
    .map((part) => part.split(' + ').reverse().join('+'))
    .reverse()
    .join(',')
    .replace(/[^ -~]+/g, (text) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '\\$&'))
  // A field's value loses a final space, even an escaped one.
  return name.replace(/ $/, '20')
}
