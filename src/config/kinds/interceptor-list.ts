import { exactlyOne } from '../checks/exclusive.js'
import type { Place, SettingPath } from '../place.js'
import { checked, type Keys, type Kind, type Stated } from '../setting.js'
import { memberOf } from '../written.js'
import { list } from './collections.js'
import { type GroupValue, group } from './group.js'

export interface Written {
  /** Where it stands in the config. */
  path: SettingPath
  /** The same for every route that inherits it, and from one reload to the next. */
  id: string
}

/** One interceptor: exactly one of the keys is set. */
export type InterceptorItem<K extends Keys> = GroupValue<K> & { written: Written }

/** A route's come first, so that it can refuse what its upstream would accept; `defaults` guard every upstream. */
const SECTIONS = ['routes', 'defaults', 'upstreams']

/** An ordered list of one-key mappings, whose layers are joined. */
export function interceptorList<K extends Keys>(keys: K): Kind<InterceptorItem<K>[]> {
  type Item = InterceptorItem<K>
  const one = checked(group(keys), exactlyOne(Object.keys(keys)) as never) as Kind<object>
  const item: Kind<object> = {
    ...one,
    label: 'interceptor',
    read(written, at) {
      // `- compress` is short for `- compress: {}`.
      const stated = one.read(typeof written === 'string' ? { [written]: {} } : written, at)
      return stated && { ...stated, written: { path: at.path, id: idOf(at) } }
    },
    schema: { anyOf: [one.schema, { enum: Object.keys(keys) }] },
    complete: (layers, at) => ({ ...one.complete(layers, at), written: (layers[0] as Item).written }),
  }
  const items = list(item as Kind<Item>, { joined: true })
  const rank = ({ written }: Item): number => SECTIONS.indexOf(String(written.path[0]))
  return {
    ...items,
    complete: (layers: Stated<Item[]>[], at) => items.complete(layers, at).sort((a, b) => rank(a) - rank(b)),
  }
}

function idOf({ path, reading }: Place): string {
  const [section, member = 0, ...rest] = path
  const name = section === 'routes' ? memberOf(memberOf(memberOf(reading.written, section), member), 'name') : undefined
  return [section, name ?? member, ...rest].join('.')
}
