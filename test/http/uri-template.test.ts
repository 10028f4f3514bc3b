import t from 'tap'
import { expandUriTemplate, uriTemplateVariables } from '../../src/http/uri-template.js'

const variables = { id: 7, no: '', path: 'a b/c?', tags: ['x y', 'z'], sort: { by: 'a,b', then_by: '' }, none: [] }

function expectExpansions(t, values, expected) {
  for (const [template, uri] of Object.entries(expected)) t.equal(expandUriTemplate(template, values), uri, template)
}

t.test('each operator has its own separators and encoding', async (t) => {
  expectExpansions(t, variables, {
    '{id,no,path}': '7,,a%20b%2Fc%3F',
    '{+id,path}': '7,a%20b/c?',
    '{#id,path}': '#7,a%20b/c?',
    '{.id,no}': '.7.',
    '{/id,missing,no}': '/7/',
    '{;id,no}': ';id=7;no',
    '{?id,no}': '?id=7&no=',
    '{&id}': '&id=7',
    '{?missing,none,toString}': '',
    '{path:3}': 'a%20b',
  })
})

t.test('lists and mappings are joined or exploded', async (t) => {
  expectExpansions(t, variables, {
    '{tags}': 'x%20y,z',
    '{/tags*}': '/x%20y/z',
    '{?tags}': '?tags=x%20y,z',
    '{?tags*}': '?tags=x%20y&tags=z',
    '{sort}': 'by,a%2Cb,then_by,',
    '{?sort*}': '?by=a%2Cb&then_by=',
    '{;sort*}': ';by=a%2Cb;then_by',
  })
})

t.test('text is encoded once, and nothing that a URI cannot hold gets through', async (t) => {
  expectExpansions(
    t,
    { done: 'caf%C3%A9 5%', marks: "!'()*", bad: '\r\n"<\\', wide: '😀é', half: '\ud800' },
    {
      '/a b/%20/é/5%': '/a%20b/%20/%C3%A9/5%25',
      '{+done}': 'caf%C3%A9%205%25',
      '{done}': 'caf%25C3%25A9%205%25',
      '{marks}': '%21%27%28%29%2A',
      '{+bad}': '%0D%0A%22%3C%5C',
      '{wide:1}': '%F0%9F%98%80',
      '{half}': '%EF%BF%BD',
    },
  )
})

t.test("JavaScript's own kinds of value are taken", async (t) => {
  const values = { no: false, big: 2n ** 64n, day: new Date(0), set: new Set([0, null]), map: new Map([['k', 1]]) }
  const uri = '?no=false&big=18446744073709551616&day=1970-01-01T00%3A00%3A00.000Z&set=0&k=1'
  t.equal(expandUriTemplate('{?no,big,day,set,map*}', values), uri)
  t.throws(() => expandUriTemplate('{a}', { a: [[1]] }), /nested/)
  t.throws(() => expandUriTemplate('{tags:1}', variables), /cannot shorten/)
})

t.test('the variables of a template are listed once each', async (t) => {
  t.same(uriTemplateVariables('/{a}/{+b.c}{?a,d*,e:3}'), ['a', 'b.c', 'd', 'e'])
})

t.test('a malformed template is refused without being quoted', async (t) => {
  for (const part of ['{a', 'a}', '{{a}}', '{}', '{a,}', '{a b}', '{=a}', '{a:0}', '{a:10000}', '{a:1*}', '{a..b}']) {
    t.throws(() => uriTemplateVariables(`/${part}?key=secret`), { name: 'TypeError', message: /^(?!.*secret)/ }, part)
  }
})
