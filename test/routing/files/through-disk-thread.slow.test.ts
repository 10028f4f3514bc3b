// The other tests make too few calls to start the disk thread. Here they run again with it.
import t from 'tap'
import { warmUp } from './fixtures.js'

t.beforeEach(() => warmUp())
await import('./paths.test.js')
await import('./responses.test.js')
await import('./sharing.test.js')
