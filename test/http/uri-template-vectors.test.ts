import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { expandUriTemplate } from '../../src/http/uri-template.js'

// A checkout of github.com/uri-templates/uritemplate-test.
const folder = process.env.URITEMPLATE_TEST_DIR
const FILES = ['spec-examples', 'spec-examples-by-section', 'extended-tests', 'negative-tests']

t.test('the published RFC 6570 vectors', { skip: !folder && 'URITEMPLATE_TEST_DIR is not set' }, async (t) => {
  let count = 0
  for (const file of FILES) {
    const groups = JSON.parse(readFileSync(join(folder, `${file}.json`), 'utf8'))
    for (const { variables, testcases } of Object.values(groups)) {
      for (const [template, expected] of testcases) {
        const expand = () => expandUriTemplate(template, variables)
        if (expected === false) t.throws(expand, TypeError, template)
        else t.ok([expected].flat().includes(expand()), template)
        count++
      }
    }
  }
  t.ok(count >= 270, `${count} vectors`)
})
