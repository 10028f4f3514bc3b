import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parse, parseAllDocuments } from 'yaml'
import { CHECKOUT } from '../support/cli.js'

export const DOCKER = join(CHECKOUT, 'docker')

/** Paths start at docker/. */
export const textOf = (path: string) => readFileSync(join(DOCKER, path), 'utf8')
export const yamlOf = (path: string) => parse(textOf(path), { merge: true })

export const dashboard = JSON.parse(textOf('grafana/dashboards/sluice.json'))
export const alertRules = yamlOf('prometheus/alerts.yml').groups.flatMap(({ rules }) => rules)

/** Each file of Kubernetes objects. */
export const manifests = readdirSync(join(DOCKER, 'kubernetes')).map((name) => ({
  name,
  objects: parseAllDocuments(textOf(`kubernetes/${name}`)).map((document) => document.toJS()),
}))

/** The variables that the Dockerfile sets. */
export const imageEnv: Record<string, string> = Object.fromEntries(
  /^ENV (.+)$/m
    .exec(textOf('../Dockerfile'))[1]
    .split(' ')
    .map((pair) => pair.split('=')),
)
