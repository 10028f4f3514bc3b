import { interceptorList } from '../kinds/interceptor-list.js'

export const interceptorKeys = {}

export const interceptors = interceptorList(interceptorKeys)
