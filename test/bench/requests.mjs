/** The kinds of request. The upstream answers `path` with `size` bytes; `upload` makes it a POST of that many bytes. */
export const REQUESTS = {
  small: { path: '/1k', size: 1024, upload: 0 },
  large: { path: '/100k', size: 100 * 1024, upload: 0 },
  post: { path: '/post', size: 1024, upload: 1024 },
  cached: { path: '/cached', size: 1024, upload: 0 },
  file: { path: '/10k.txt', size: 10 * 1024, upload: 0 },
}

/** What a desktop browser sends when a page fetches from its own site. */
export const BROWSER_FIELDS = {
  'User-Agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  Accept: '*/*',
  'Accept-Encoding': 'gzip, deflate, br, zstd',
  'Accept-Language': 'en-GB,en;q=0.9',
  'sec-ch-ua': '"Chromium";v="140", "Not=A?Brand";v="24"',
  'sec-ch-ua-mobile': '?0',
  'sec-ch-ua-platform': '"Linux"',
  'Sec-Fetch-Site': 'same-origin',
  'Sec-Fetch-Mode': 'cors',
  'Sec-Fetch-Dest': 'empty',
  Referer: 'https://shop.test/orders',
  Cookie: 'session=8d1f4c7e2b9a4f03b6e5d2c1a0987f6e; theme=dark',
}

/** What the clients of the `library` workload read and send: about 1 KiB as JSON. */
export const ORDER = {
  id: 7,
  buyer: { name: 'Ada Lovelace', email: 'ada@shop.test' },
  items: Array.from({ length: 12 }, (_, at) => ({
    sku: `sku-${1000 + at}`,
    title: 'A thing worth having',
    count: at + 1,
    price: 19.95,
  })),
}
