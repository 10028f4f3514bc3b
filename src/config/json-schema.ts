import { IGNORED_KEY, root } from './schema/root.js'
import type { JsonSchema } from './setting.js'

/** The JSON Schema of one config file, for editors. It cannot see what takes several values or files to tell. */
export function configJsonSchema(): JsonSchema {
  const schema = {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Sluice config',
    ...root.schema,
    patternProperties: { [IGNORED_KEY.source]: {} },
  }
  // A copy without the keywords that were left undefined.
  return JSON.parse(JSON.stringify(schema))
}
