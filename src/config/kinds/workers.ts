import { scalar } from './scalar.js'

export const MAX_WORKERS = 256

export const workerCount = scalar({
  label: 'integer or auto',
  expected: `a whole number from 1 to ${MAX_WORKERS}, or auto`,
  schema: { type: ['integer', 'string'], minimum: 1, maximum: MAX_WORKERS, pattern: '^auto$' },
  convert: (value: number | 'auto') => value,
})
