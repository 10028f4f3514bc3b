import { stringify } from 'lossless-json'
import t from 'tap'
import { isJsonType, jsonText, parseExactJson } from '../../src/converters/json.js'

t.test('a JSON type is one that holds a single document', async (t) => {
  const single = ['application/json', 'Application/JSON ; charset=utf-8', 'application/problem+json', 'text/json']
  const others = ['application/x-ndjson', 'application/json-seq', 'application/jsonl', 'text/plain; a=b/json', '']
  t.same([...single, ...others].filter(isJsonType), single)
})

t.test('the charset is that of the BOM, then of the type, then UTF-8', async (t) => {
  t.equal(jsonText(Buffer.from('\ufeff"é"'), 'application/json; charset=gbk'), '"é"')
  t.equal(jsonText(Buffer.from('\ufeff"é"', 'utf16le')), '"é"')
  t.equal(jsonText(Buffer.from('\ufeff"é"', 'utf16le').swap16()), '"é"')
  t.equal(jsonText(Buffer.from('22b4edcef322', 'hex'), 'application/json;charset="GBK"'), '"错误"')
  t.equal(jsonText(Buffer.from('"é"'), 'application/json; charset=nonsense'), '"é"')
})

t.test('numbers keep their digits', async (t) => {
  const text = '[12345678901234567890,1.10,1e400,-0]'
  t.equal(stringify(parseExactJson(text)), text)
})

t.test('keys are read as JSON.parse reads them', async (t) => {
  const text = '{"a":"1","a":"2","b":"1","b":null,"__proto__":{"c":"3"}}'
  t.equal(JSON.stringify(parseExactJson(text)), JSON.stringify(JSON.parse(text)))
})
