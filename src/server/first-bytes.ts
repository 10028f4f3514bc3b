/** Whether `bytes` begin with `prefix`; `undefined` while there are too few to tell. */
export function beginsWith(bytes: Buffer, prefix: Buffer): boolean | undefined {
  const length = Math.min(bytes.length, prefix.length)
  if (bytes.compare(prefix, 0, length, 0, length) !== 0) return false
  return length === prefix.length ? true : undefined
}
