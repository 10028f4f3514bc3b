import { group } from '../kinds/group.js'
import { address } from '../kinds/network.js'
import { defaulted } from '../setting.js'

export const admin = group({
  listen: defaulted(address, 9464, 'Where metrics and probes are served: a port, or `host:port`.'),
})
