// The upstream of compose.yaml. `sluice --demo` starts the same service, but only on its own loopback.
import { createDemoServer } from '../dist/cli/demo-upstream.js'

createDemoServer().listen(Number(process.env.PORT), process.env.SLUICE_HOST || '127.0.0.1')
