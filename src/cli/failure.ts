export const EXIT = { fine: 0, failure: 1, usage: 2 } as const

/** Something that the user can put right. Its message says all, so it is shown without a stack. */
export class Failure extends Error {
  readonly exitCode: number

  constructor(message: string, exitCode: number = EXIT.failure) {
    super(message)
    this.exitCode = exitCode
  }
}
