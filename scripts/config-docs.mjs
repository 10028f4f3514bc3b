// Rewrites the reference part of docs/reference/configuration.md, and the JSON Schema that editors read, from the schema:
// npm run build && node scripts/config-docs.mjs
import { readFileSync, realpathSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

export const PAGE = fileURLToPath(new URL('../docs/reference/configuration.md', import.meta.url))
export const SCHEMA_FILE = fileURLToPath(new URL('../config/sluice.schema.json', import.meta.url))
const MARK = '<!-- From here on, scripts/config-docs.mjs writes this page from the settings in src/. -->'

/** Sections whose mappings each get a table of their own. In the others, nested keys are rows with dotted names. */
const SPLIT = ['upstreams', 'routes']

/** The page, with all that follows the mark written afresh. */
export function withReference(page, root) {
  const end = page.indexOf(MARK)
  if (end < 0) throw new Error(`${PAGE} lacks the line ${MARK}`)
  // `defaults` has the keys of an upstream, which are described there.
  const { defaults, ...sections } = root.keys
  const described = new Map()
  // Keys that several sections share, such as those of `tls`, are described under the upstream, where readers look.
  const split = new Map(SPLIT.map((name) => [name, tablesOf(name, sections[name], described)]))
  const tables = Object.entries(sections).flatMap(([name, key]) => split.get(name) ?? tablesOf(name, key, described))
  const inherited = Object.keys(defaults.kind.keys).map(code).join(', ')
  return `${[page.slice(0, end + MARK.length), ...tables, '### `defaults`', `${defaults.description} It takes ${inherited}.`].join('\n\n')}\n`
}

/** `described` maps the keys that have rows already to a link to them. */
function tablesOf(title, { kind, description }, described) {
  const later = []
  const rowsOf = (keys, prefix) =>
    Object.entries(keys).flatMap(([name, key]) => {
      const members = key.kind.keys
      const path = prefix + name
      if (members === undefined) return [row(path, key)]
      if (described.has(members)) return [row(path, key, ` As ${described.get(members)}.`)]
      if (SPLIT.includes(title)) {
        const subtitle = `${title}.*.${name}`
        later.push([subtitle, key])
        described.set(members, link(subtitle, subtitle))
        return [row(path, key, ` [Keys](#${anchor(subtitle)}).`)]
      }
      described.set(members, link(path, title))
      return [row(path, key), ...rowsOf(members, `${path}.`)]
    })
  const table = ['| Key | Type | Default | Meaning |', '| --- | --- | --- | --- |', ...rowsOf(kind.keys, '')].join('\n')
  const own = [`### ${code(title)}`, description, table]
  return [...own, ...later.flatMap(([subtitle, key]) => tablesOf(subtitle, key, described))]
}

function row(path, { kind, description, absent }, more = '') {
  const cells = [code(path), kind.label, defaultOf(absent), description + more]
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`
}

function defaultOf(absent) {
  if (typeof absent === 'string') return absent === 'refuse' ? 'required' : ''
  if ('sameAs' in absent) return `as ${code(absent.sameAs)}`
  return code(Array.isArray(absent.written) ? `[${absent.written.join(', ')}]` : absent.written)
}

const code = (text) => `\`${text}\``
const anchor = (title) => title.toLowerCase().replace(/[^\w-]/g, '')
const link = (text, title) => `[${code(text)}](#${anchor(title)})`

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const { root } = await import('../dist/schema/root.js')
  const { configJsonSchema } = await import('../dist/schema/json-schema.js')
  writeFileSync(PAGE, withReference(readFileSync(PAGE, 'utf8'), root))
  writeFileSync(SCHEMA_FILE, `${JSON.stringify(configJsonSchema(), null, 2)}\n`)
}
