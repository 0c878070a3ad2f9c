// What the two certificate programs share: the stock scripts' way with flags and exit codes.

import { accessSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, CommanderError } from "commander";
import { guardProgram } from "../runtime/guard.js";
import { errorCode } from "../pure/errors.js";
import { explainError, fileTroubleText } from "../runtime/file-error.js";

const EXIT_FAILED = 1;
const EXIT_MISSING_ARGUMENT = 2;

export class MissingArgumentError extends Error {}

/** The values of the flags. Asking for one that was not given ends the program. */
export interface Arguments {
  readonly storeDir: string;
  readonly file: () => string;
  readonly clusterName: () => string;
}

export interface Operation {
  readonly flag: string;
  readonly description: string;
  /** Whether words may follow the flags. */
  readonly takesOperands?: boolean;
  readonly run: (given: Arguments) => Promise<void> | void;
}

export function printLine(line: string): void {
  process.stdout.write(`${line}\n`);
}

function argumentsOf(program: Command): Arguments {
  const {
    c: file = "",
    n: name = "",
    store,
  } = program.opts<{ c?: string; n?: string; store: string }>();
  if (store === "") throw new MissingArgumentError("--store is empty. Name the store's folder.");
  return {
    storeDir: resolve(store),
    file: () => {
      try {
        accessSync(file);
        return file;
      } catch (error) {
        // Stock's line says enough of a file that is simply not there.
        const why =
          errorCode(error) === "ENOENT" ? "" : `\n${fileTroubleText(error, file, "read")}`;
        throw new MissingArgumentError(`Can't open certificate file ${file}${why}`);
      }
    },
    clusterName: () => {
      if (name !== "") return name;
      throw new MissingArgumentError("You have to specify cluster name");
    },
  };
}

function inStockWords(error: CommanderError): string {
  const flag = /'(-[^' ]+)/.exec(error.message)?.[1];
  if (error.code === "commander.unknownOption") return `Invalid option: ${flag}`;
  if (error.code === "commander.optionMissingArgument") {
    return `Option ${flag} requires an argument.`;
  }
  return error.message;
}

function explain(error: unknown): string {
  return error instanceof CommanderError ? inStockWords(error) : explainError(error);
}

/** Runs the last operation named on the command line, or prints the usage when there is none. */
export async function runCertutil(
  program: Command,
  defaultStoreDir: string,
  operations: readonly Operation[],
): Promise<void> {
  guardProgram(program.name(), EXIT_FAILED);
  const named: Operation[] = [];
  for (const operation of operations) {
    program.option(`-${operation.flag}`, operation.description);
    program.on(`option:${operation.flag}`, () => {
      named.push(operation);
      program.allowExcessArguments(operation.takesOperands ?? false);
    });
  }
  program
    .option("-c <file>", "the file to read")
    .option("-n <cluster_name>", "the cluster_name from corosync.conf")
    .option("--store <dir>", "the store's folder", defaultStoreDir)
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
  try {
    program.parse();
    const operation = named.at(-1);
    if (operation) await operation.run(argumentsOf(program));
    else program.outputHelp();
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return;
    process.stderr.write(`${explain(error)}\n`);
    process.exitCode = error instanceof MissingArgumentError ? EXIT_MISSING_ARGUMENT : EXIT_FAILED;
  }
}
