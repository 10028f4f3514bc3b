import type { Converter } from '../converter.js'
import { isData, isFieldList } from '../values.js'
import { holdsFile } from './file-part.js'
import { readMultipart } from './read.js'
import { FORM_DATA, writeMultipart } from './write.js'

export const multipartConverter: Converter = {
  name: 'multipart',
  mediaTypes: [FORM_DATA],
  canRead: (mediaType) => mediaType === FORM_DATA,
  canWrite(value, mediaType) {
    if (mediaType !== undefined) return mediaType === FORM_DATA && (isData(value) || isFieldList(value))
    return isFieldList(value) ? !(value instanceof URLSearchParams) : isData(value) && holdsFile(value)
  },
  read: readMultipart,
  write: writeMultipart,
}
