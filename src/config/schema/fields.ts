import { dictionary, list } from '../kinds/collections.js'
import { hidingCredentials } from '../kinds/credentials.js'
import { group } from '../kinds/group.js'
import { checkFieldValue, fieldName, writableFieldNames } from '../kinds/http.js'
import { plainText, templateText } from '../kinds/text.js'
import { type Kind, section } from '../setting.js'

const unnamed = (name: string): string | undefined => (name === '' ? 'is empty; give a name' : undefined)

export const headerValues = hidingCredentials(dictionary(templateText(checkFieldValue), writableFieldNames))

function operations(name: Kind<string>, values: Kind<Record<string, string>>) {
  const kind = group({
    remove: section(list(name), 'Takes these out.'),
    set: section(values, 'Replaces any value that is there.'),
    add: section(values, 'Adds a value beside any that is there.'),
    default: section(values, 'Sets a value only where there is none.'),
  })
  const complete: typeof kind.complete = (layers, at) => {
    // `remove` runs first, so it could not otherwise undo what a less specific layer writes.
    const removed = new Set<string | undefined>()
    const kept = (stated = {}) =>
      Object.fromEntries(Object.entries<string>(stated).filter(([key]) => !removed.has(key)))
    const effective = layers.map((layer) => {
      const own = { remove: layer.remove, set: kept(layer.set), add: kept(layer.add), default: kept(layer.default) }
      for (const key of layer.remove ?? []) removed.add(key)
      return own
    })
    return kind.complete(effective, at)
  }
  return { ...kind, complete }
}

const headerOperations = operations(fieldName, headerValues)

export const headers = group({
  request: section(headerOperations, 'Changes to the headers that the upstream gets.'),
  response: section(headerOperations, 'Changes to the headers that the client gets.'),
})

export const query = operations(plainText(unnamed), hidingCredentials(dictionary(templateText(), { check: unnamed })))
