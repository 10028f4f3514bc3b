import t from 'tap'
import { addressRanges, normaliseAddress } from '../../src/http/address-ranges.js'

t.test('ranges hold their addresses, in either family and spelling', async (t) => {
  const ranges = addressRanges(['10.0.0.0/8', '192.0.2.7', '2001:db8::/32', '::1'])
  const inside = ['10.255.0.1', '::ffff:10.0.0.1', '192.0.2.7', '2001:DB8:0::5', '0:0:0:0:0:0:0:1']
  const outside = ['11.0.0.1', '192.0.2.8', '2001:db9::', 'unknown', '10.0.0.1:80', '']
  t.same([...inside, ...outside].filter(ranges.has), inside)
  t.notOk(addressRanges([]).has('10.0.0.1'))
})

t.test('an IPv6 range holds IPv4 addresses only if it is written as a mapped one', async (t) => {
  const addresses = ['10.0.0.1', '::ffff:a00:1', '2001:db8::1', 'fe80::1%eth0']
  t.same(addresses.filter(addressRanges(['::/0']).has), ['2001:db8::1', 'fe80::1%eth0'])
  t.same(addresses.filter(addressRanges(['0.0.0.0/0']).has), ['10.0.0.1', '::ffff:a00:1'])
  t.same(addresses.filter(addressRanges(['::ffff:10.0.0.0/104']).has), ['10.0.0.1', '::ffff:a00:1'])
})

t.test('an entry that is no address or range is named', async (t) => {
  for (const entry of ['localhost', '10.0.0.0/33', '10.0.0.0/', '::/129', '10.0.0.0/8/8']) {
    t.throws(() => addressRanges([entry]), { message: `"${entry}" is not an IP address or a CIDR range` })
  }
})

t.test('an IPv4-mapped address becomes the IPv4 address', async (t) => {
  t.same(['::FFFF:10.0.0.1', '::1', '10.0.0.1'].map(normaliseAddress), ['10.0.0.1', '::1', '10.0.0.1'])
})
