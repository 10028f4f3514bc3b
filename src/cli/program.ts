import { readFileSync } from 'node:fs'
import { Command, CommanderError, Option } from 'commander'
import { CliError, EXIT } from './cli-error.js'
import { HeapKeeper } from './heap-keeper.js'
import { Signals } from './signals.js'

const EXAMPLES = `
Examples:
  sluice                              serve ./config
  sluice --config gateway.yaml        serve one file, or another folder
  sluice --to http://127.0.0.1:3000   forward everything, with no config
  sluice --demo                       try it out on a sample upstream
  sluice check --print                show the config with its defaults
  sluice explain GET /api/hello       say what would happen to a request`

/** Runs one command line, and returns the exit code. */
export async function run(args: string[]): Promise<number> {
  try {
    await createProgram().parseAsync(withDefaultCommand(args), { from: 'user' })
    return EXIT.success
  } catch (error) {
    // Commander has written its own message.
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.success : EXIT.usage
    if (!(error instanceof CliError)) throw error
    process.stderr.write(`${error.message.trimEnd()}\n`)
    return error.exitCode
  }
}

// Each command imports its own code, so that only `serve` loads Fastify and undici.
function createProgram(): Command {
  const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
  const program = new Command('sluice')
    .description(description)
    .version(version)
    .exitOverride()
    .showHelpAfterError('Run "sluice --help" for the commands and options.')
    .addHelpText('after', EXAMPLES)
  program
    .command('serve')
    .description('run the gateway (the default command)')
    .addOption(configOption())
    .addOption(new Option('--to <url>', 'forward everything to this upstream, with no config').conflicts('config'))
    .option('--listen <address>', 'with --to: a port, or host:port (default: 8080)')
    .option('--preserve-host', "with --to: send the client's Host, and not the upstream's")
    .option('--demo', 'also start a sample upstream on loopback')
    .action(async (options) => {
      // Installed first, because a signal may arrive while the rest is being imported.
      const signals = new Signals()
      const heap = new HeapKeeper()
      const { serve } = await import('./serve.js')
      await serve(options, signals, () => heap.started())
    })
  program
    .command('check')
    .description('validate the config and run its tests, without using the network')
    .addOption(configOption())
    .addOption(manifestsOption())
    .option('--print', 'write the resolved config as JSON, with secrets hidden')
    .option('--strict', 'fail if there is a warning')
    .action(async (options) => (await import('./inspect.js')).check(options))
  program
    .command('explain')
    .description('say what would happen to a request, without using the network')
    .argument('<method>', 'such as GET')
    .argument('<url>', 'a URL, or just a path')
    .option('-H, --header <header>', "a header, as 'name: value'; may be repeated", collect)
    .option('--from <address>', 'the IP address that the request comes from (default: 127.0.0.1)')
    .option('--listener <name>', "the listener that it comes to (default: by the URL's scheme and port)")
    .option('--fail <code>', 'take the upstream call to end with this error code or status')
    .addOption(configOption())
    .addOption(manifestsOption())
    .option('--json', 'write JSON')
    .action(async (method, url, options) => (await import('./explain.js')).explain(method, url, options))
  program
    .command('schema')
    .description("write the config's JSON Schema")
    .action(async () => (await import('./inspect.js')).schema())
  return program
}

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value]

function manifestsOption(): Option {
  const description = 'Kubernetes objects to use in place of the cluster: a file or a folder; may be repeated'
  return new Option('--manifests <path>', description).argParser(collect)
}

function configOption(): Option {
  return new Option('--config <path>', 'a YAML or JSON file, or a folder (default: $SLUICE_CONFIG, or ./config)')
}

// Commander's own default command would take a mistyped `chek` for an argument of `serve`, and suggest nothing.
function withDefaultCommand(args: string[]): string[] {
  const [first] = args
  const isServe = first === undefined || (first.startsWith('-') && !['-h', '--help', '-V', '--version'].includes(first))
  return isServe ? ['serve', ...args] : args
}
