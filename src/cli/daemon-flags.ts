/** The part of the command line that both daemons share. */
import { resolve } from "node:path";
import { Command, CommanderError } from "commander";
import { HTTP_ADDRESS } from "../observe/http/address.js";
import { DAEMON_FLAG_DEFAULTS, type DaemonFlags } from "../daemon/settings.js";
import {
  oneOf,
  parseValue,
  readSettings,
  SettingError,
  type SettingTable,
  type ValuesOf,
} from "../pure/setting-table.js";
import { takeFailedStartStatus } from "../daemon/failed-start.js";

/** The command line asks for a text, or is wrong, so no daemon starts. */
export class FlagsExit extends Error {
  constructor(
    readonly stdout: string,
    readonly stderr: string = "",
    readonly exitCode: number = 1,
  ) {
    super(stderr || stdout);
  }
}

export interface DaemonSyntax<Table extends SettingTable> {
  readonly name: string;
  readonly usage: string;
  /** What `--help` says of the daemon's own flags. */
  readonly help?: string;
  readonly table: Table;
  /** The daemon's own flags, in commander's notation, each with what to do on meeting it. */
  readonly flags?: Readonly<Record<string, (value: string) => void>>;
}

const SHARED_HELP = `
  -f                      stay in the foreground
  -d                      log debug lines too
  -S NAME=VALUE,...       advanced settings; may be repeated
  --http ADDR:PORT        serve metrics, status and a page, read-only
  --alerts FILE           call the alert agents in this Pacemaker XML; SIGHUP reloads it
  --log-format text|json  readable lines (the default) or one JSON object per line
  -h                      print the usage alone
`;

const LOG_FORMAT = oneOf({ text: "text", json: "json" });

export function parseDaemonFlags<Table extends SettingTable>(
  syntax: DaemonSyntax<Table>,
  args: readonly string[],
): DaemonFlags & ValuesOf<Table> {
  const usage = `usage: ${syntax.name} ${syntax.usage}\n`;
  let { foreground, debugCount, logFormat, http } = DAEMON_FLAG_DEFAULTS;
  let alertsFile: string | undefined;
  const lists: string[] = [];
  const flags: Record<string, (value: string) => void> = {
    "-d": () => debugCount++,
    "-f": () => (foreground = true),
    "-S <settings>": (list) => lists.push(list),
    "--log-format <format>": (text) => (logFormat = parseValue("--log-format", LOG_FORMAT, text)),
    "--http <address>": (text) => (http = parseValue("--http", HTTP_ADDRESS, text)),
    "--alerts <file>": (file) => (alertsFile = resolve(file)),
    "-h": () => {
      throw new FlagsExit(usage);
    },
    "--help": () => {
      throw new FlagsExit(`${usage}${syntax.help ?? ""}${SHARED_HELP}`, "", 0);
    },
    ...syntax.flags,
  };
  const command = new Command().helpOption(false).allowExcessArguments().exitOverride();
  command.configureOutput({ outputError: () => undefined });
  for (const [notation, onFlag] of Object.entries(flags)) {
    const option = command.createOption(notation);
    command.addOption(option).on(`option:${option.name()}`, onFlag);
  }
  try {
    command.parse(args, { from: "user" });
    const { values, warnings } = readSettings(syntax.table, lists);
    warnings.push(...command.args.map((word) => `Ignoring '${word}', which is not an option`));
    const shared = { foreground, debugCount, logFormat, http, alertsFile };
    return { ...values, ...shared, warnings: warnings.map(withoutPasswords) };
  } catch (error) {
    if (error instanceof SettingError) throw refusal(syntax.name, error.message);
    if (!(error instanceof CommanderError)) throw error;
    throw refusal(syntax.name, inGetoptWords(error.message), usage);
  }
}

export function refusal(program: string, cause: string, usage: string = ""): FlagsExit {
  return new FlagsExit(usage, `${program}: ${withoutPasswords(cause)}\n`);
}

/** A URL or a password may be quoted back from anywhere, such as behind a mistyped flag. */
function withoutPasswords(message: string): string {
  return message
    .replace(/(:\/\/|')[^:/']*:(?!\/\/).*@/s, "$1...@")
    .replace(/('--[\w-]*(?:pass|user)[\w-]*=).*'/is, "$1...'");
}

function inGetoptWords(message: string): string {
  return message
    .replace(/^error: /, "")
    .replace(/^unknown option '-([^-]).*/s, "invalid option -- '$1'")
    .replace(/^option '-([^-]) .* argument missing/, "option requires an argument -- '$1'");
}

/** Parses this process's command line, or prints and exits. Stock exits 1 after -h and -v too. */
export function flagsOrExit<Settings>(parse: (args: readonly string[]) => Settings): Settings {
  try {
    return parse(process.argv.slice(2));
  } catch (error) {
    if (!(error instanceof FlagsExit)) throw error;
    process.stderr.write(error.stderr);
    process.stdout.write(error.stdout);
    process.exit(error.exitCode === 0 ? 0 : takeFailedStartStatus());
  }
}
