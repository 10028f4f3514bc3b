const refuse = (): never => {
  throw new Error('No route of this Fastify app may have a schema.')
}

/** A Fastify option. Unless it is given compilers for schemas, Fastify loads its own, though no route here has a schema. */
export const NO_SCHEMAS = { compilersFactory: { buildValidator: refuse, buildSerializer: refuse } }
