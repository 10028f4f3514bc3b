import t from 'tap'
import { inUsualCase } from '../../src/http/field-case.js'
import { fieldName } from '../../src/http/field-name.js'
import { HeaderList } from '../../src/http/header-list.js'
import { tokensOf } from '../../src/http/hop-by-hop.js'

const sample = () => new HeaderList(['X-A', '1', 'x-a', '2', 'Other', 'x-a', 'X-a', '3'])

t.test('names are found in any letter case, and never among the values', async (t) => {
  t.equal(sample().get('X-a'), '1, 2, 3')
  t.same(sample().getAll('x-A'), ['1', '2', '3'])
  t.same([sample().has('OTHER'), sample().has('1'), sample().get('1')], [true, false, undefined])
})

t.test('an empty value is not a missing field', async (t) => {
  t.equal(HeaderList.from({ a: '' }).get('a'), '')
})

t.test('remove and set take every repeat, and leave the rest as it was', async (t) => {
  t.same(sample().remove('x-a').raw, ['Other', 'x-a'])
  t.same(sample().set('X-A', '4').raw, ['Other', 'x-a', 'X-A', '4'])
})

t.test('a clone changes alone', async (t) => {
  const original = HeaderList.from({ A: '1' })
  t.equal(original.clone().add('a', '2').get('a'), '1, 2')
  t.same([...original], [['A', '1']])
})

t.test('a list value is split into tokens in lower case', async (t) => {
  t.same(tokensOf(' GZip ,, br'), ['gzip', 'br'])
  t.same(tokensOf(undefined), [])
})

t.test('names take their usual case in a copy, and values stay', async (t) => {
  const fields = new HeaderList(['user-agent', 'a-b', 'WWW-AUTHENTICATE', 'x', 'Traceparent', 'y'])
  t.same(inUsualCase(fields).raw, ['User-Agent', 'a-b', 'WWW-Authenticate', 'x', 'traceparent', 'y'])
  t.equal(fields.raw[0], 'user-agent')
})

t.test('a flood of new names gets right answers and few entries, and a name that stays in use is kept', async (t) => {
  const isKept = (name) => Object.is(fieldName(name), fieldName(name))
  t.notOk(isKept('X'.repeat(65)))
  const names = Array.from({ length: 10_000 }, (_, index) => `X-${index}`)
  t.ok(names.every((name) => fieldName(name).lower === name.toLowerCase()))
  t.equal(names.slice(-2000).filter(isKept).length, 0)
  t.strictSame(fieldName('TE'), { lower: 'te', isValid: true, isHopByHop: true, linePrefix: '\r\nTE: ' })
  for (let use = 0; use < 16_000; use++) fieldName('X-Late')
  t.ok(isKept('X-Late'))
})
