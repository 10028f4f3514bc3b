/** The kinds of request. The upstream answers `path` with `size` bytes. */
export const WORKS = {
  'get-1k': { title: 'GET, 1 KiB', path: '/1k', size: 1024 },
  'get-100k': { title: 'GET, 100 KiB', path: '/100k', size: 100 * 1024 },
}
