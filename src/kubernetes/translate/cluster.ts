import {
  type ClusterObjects,
  GATEWAY_GROUP,
  type KubeObject,
  keyOf,
  type ObjectKind,
  type ObjectsByKind,
} from '../objects.js'
import { Problem } from './conditions.js'
import { perObject } from './memo.js'

/** The object that holds a reference. */
export interface Referrer {
  kind: string
  namespace: string
}

const NONE: readonly never[] = []
const cachedKeyOf = perObject(keyOf)
/** A kind's list stays the same array until one of its objects changes. */
const indexOf = perObject((objects: readonly KubeObject[]) => {
  const index = new Map<string, KubeObject>()
  for (const object of objects) index.set(cachedKeyOf(object), object)
  return index
})

/** Looks up the objects of one translation. */
export class Cluster {
  readonly #objects: ClusterObjects
  readonly #grants = new Map<string | undefined, ObjectsByKind['ReferenceGrant'][]>()

  constructor(
    objects: ClusterObjects,
    /** The objects come from files: a missing Secret is taken to exist, and addresses are not checked. */
    readonly isOffline: boolean,
  ) {
    this.#objects = objects
    for (const grant of this.all('ReferenceGrant')) append(this.#grants, grant.metadata.namespace, grant)
  }

  all<Kind extends ObjectKind>(kind: Kind): readonly ObjectsByKind[Kind][] {
    return this.#objects[kind] ?? NONE
  }

  get<Kind extends ObjectKind>(kind: Kind, key: string): ObjectsByKind[Kind] | undefined {
    const objects = this.#objects[kind]
    return (objects && indexOf(objects).get(key)) as ObjectsByKind[Kind] | undefined
  }

  /** Why `from` may not refer to an object of the core group. It does not tell whether that object exists. */
  checkGrant(from: Referrer, kind: string, namespace: string, name: string): Problem | undefined {
    if (namespace === from.namespace) return undefined
    const isGranted = this.#grants
      .get(namespace)
      ?.some(
        ({ spec }) =>
          spec.from.some(
            (one) => one.group === GATEWAY_GROUP && one.kind === from.kind && one.namespace === from.namespace,
          ) && spec.to.some((to) => !to.group && to.kind === kind && (to.name ?? name) === name),
      )
    if (isGranted) return undefined
    const message = `no ReferenceGrant lets a ${from.kind} in ${from.namespace} refer to ${kind} ${namespace}/${name}`
    return new Problem('RefNotPermitted', message)
  }
}

/** Sorts as the API settles a conflict: the oldest first, then by name. An object that is not yet applied is the newest. */
export const seniorityOf = (object: KubeObject): string =>
  `${object.metadata.creationTimestamp ?? '~'} ${keyOf(object)}`

export const compareText = (a: string, b: string): number => (a < b ? -1 : Number(a > b))

export function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const items = lists.get(key)
  if (items === undefined) lists.set(key, [item])
  else items.push(item)
}
