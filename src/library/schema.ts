import { Ajv, type ValidateFunction } from 'ajv'
import { Ajv2019 } from 'ajv/dist/2019.js'
import { Ajv2020 } from 'ajv/dist/2020.js'
import formats from 'ajv-formats'
import { LosslessNumber } from 'lossless-json'
import { LRUCache } from 'lru-cache'
import { isMapping } from '../config/written.js'
import { describeCause } from '../http/gateway-error.js'
import { badCall, badResponse } from './errors.js'

/** By their text, since a schema that is written in the call is a new object each time. */
const validators = new LRUCache<string, ValidateFunction>({ max: 256 })

/** A check that throws `bad_response` for a value that does not fit. It names the place, and never quotes a value. */
export function schemaCheck(schema: object): (value: unknown) => void {
  const validate = validatorOf(schema)
  return (value) => {
    if (validate(asJson(value))) return
    const { instancePath, message } = validate.errors?.[0] ?? {}
    throw badResponse(`The response does not fit the schema: ${instancePath || 'the body'} ${message}.`)
  }
}

/** ajv knows no bigint, exact number or date, so it is shown the nearest thing that JSON has. */
function asJson(value: unknown): unknown {
  if (typeof value === 'bigint' || value instanceof LosslessNumber) return Number(value.toString())
  if (value instanceof Date) return value.toJSON()
  if (Array.isArray(value)) return value.map(asJson)
  if (!isMapping(value)) return value
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, asJson(member)]))
}

function validatorOf(schema: { $schema?: unknown; $async?: unknown }): ValidateFunction {
  try {
    if (schema.$async) throw new Error('$async is not supported')
    const text = JSON.stringify(schema)
    const validate = validators.get(text) ?? compile(schema)
    validators.set(text, validate)
    return validate
  } catch (cause) {
    throw badCall(`The schema cannot be used: ${describeCause(cause)}`, cause)
  }
}

/** Each gets an ajv of its own, which would otherwise keep them all, and refuse two with the same `$id`. */
function compile(schema: { $schema?: unknown }): ValidateFunction {
  const draft = String(schema.$schema)
  const Validator = draft.includes('2020-12') ? Ajv2020 : draft.includes('2019-09') ? Ajv2019 : Ajv
  const ajv = new Validator({ strict: false, logger: { log() {}, warn: refuseUnknownFormat, error() {} } })
  return formats.default(ajv).compile(schema as object)
}

/** Unless it is strict about unknown keywords too, such as OpenAPI's, ajv only warns that it checks nothing. */
function refuseUnknownFormat(warning: unknown): void {
  const [, format] = /^unknown format (".*") ignored/.exec(String(warning)) ?? []
  if (format !== undefined) throw new Error(`the format ${format} is not known; remove it, or use a pattern`)
}
