import { Ajv, type ValidateFunction } from 'ajv'
import { Ajv2019 } from 'ajv/dist/2019.js'
import { Ajv2020 } from 'ajv/dist/2020.js'
import { LRUCache } from 'lru-cache'
import { describeCause } from '../http/gateway-error.js'
import { badCall, badResponse } from './errors.js'

/** By their text, since a schema that is written in the call is a new object each time. */
const validators = new LRUCache<string, ValidateFunction>({ max: 256 })

/** A check that throws `bad_response` for a value that does not fit. It names the place, and never quotes a value. */
export function schemaCheck(schema: object): (value: unknown) => void {
  const validate = validatorOf(schema)
  return (value) => {
    if (validate(value)) return
    const { instancePath, message } = validate.errors?.[0] ?? {}
    throw badResponse(`The response does not fit the schema: ${instancePath || 'the body'} ${message}.`)
  }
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
  return new Validator({ strict: false, validateFormats: false, logger: false }).compile(schema as object)
}
