/** A process of the gateway has ended or does not answer. The message says all. */
export class WorkerError extends Error {
  override readonly name: string = 'WorkerError'
}
