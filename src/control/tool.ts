/** What the two status tools share. Scripts run them in loops, so this loads very little. */
import { parseArgs } from "node:util";
import { guardProgram } from "../runtime/guard.js";
import { ask, ControlError, isUnknownCommand } from "./client.js";
import { INCOMPLETE_MARK } from "./reply.js";
import { quoteWord } from "./request.js";

export interface Tool {
  readonly name: string;
  readonly usage: string;
  /** What `--help` says of the tool's own flags. */
  readonly help: string;
  readonly socketFile: string;
  /** Scripts match this text. */
  readonly cannotConnect: string;
  /** The command that each option letter, or long option with its dashes, sends. */
  readonly commands: Readonly<Record<string, string>>;
  /** What is sent in place of a command, with `--json`. */
  readonly jsonCommands: Readonly<Record<string, string>>;
  readonly takesCluster: boolean;
}

const EXIT = { ok: 0, usage: 1, internal: 2, connect: 3, refused: 4 } as const;

const SHARED_HELP = `
  -s        show the daemon's status
  -v        show more
  --json    print JSON in place of the text
  -H        stop the daemon
  -p PATH   the daemon's local socket, if it is not at the default path
  -h        print the usage alone
`;

type Invocation =
  "help" | { socketFile: string; line: string; json: boolean } | { complaint: string | undefined };

function parseInvocation(tool: Tool, args: string[]): Invocation {
  const options = { p: { type: "string" }, c: { type: "string" } } as const;
  const { tokens } = parseArgs({ args, options, strict: false, tokens: true });
  let socketFile = tool.socketFile;
  let command: string | undefined;
  let cluster: string | undefined;
  let verbose = false;
  let json = false;
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    if (token.rawName === "--help") return "help";
    const letter = token.rawName.charAt(1);
    if (letter === "h") return { complaint: undefined };
    if (token.rawName in tool.commands) command = tool.commands[token.rawName];
    else if (token.rawName === "--json") json = true;
    else if (letter === "v") verbose = true;
    else if (letter in tool.commands) command = tool.commands[letter];
    else if (letter !== "p" && !(letter === "c" && tool.takesCluster)) {
      return { complaint: `invalid option -- '${letter}'` };
    } else if (token.value === undefined) {
      return { complaint: `option requires an argument -- '${letter}'` };
    } else if (letter === "p") socketFile = token.value;
    else cluster = token.value;
  }
  if (command === undefined) return { complaint: undefined };
  if (json) command = tool.jsonCommands[command];
  if (command === undefined) return { complaint: "--json does not go with that option" };
  if (/[\r\n]/.test(cluster ?? "")) return { complaint: "a cluster name cannot hold a line break" };
  const words = [command];
  if (verbose) words.push("verbose");
  if (cluster !== undefined) words.push("cluster", quoteWord(cluster));
  return { socketFile, line: words.join(" "), json };
}

const NO_JSON =
  "The daemon is the stock one, which has no JSON. Leave out --json, or run castvote's daemon.";

/** Returns the exit code. */
export async function runTool(tool: Tool, args: string[]): Promise<number> {
  const complain = (text: string): void => void process.stderr.write(`${tool.name}: ${text}\n`);
  guardProgram(tool.name, EXIT.internal);
  const invocation = parseInvocation(tool, args);
  const usage = `usage: ${tool.name} ${tool.usage}\n`;
  if (invocation === "help") {
    process.stdout.write(`${usage}${tool.help}${SHARED_HELP}`);
    return EXIT.ok;
  }
  if ("complaint" in invocation) {
    if (invocation.complaint !== undefined) complain(invocation.complaint);
    process.stdout.write(usage);
    return EXIT.usage;
  }
  try {
    const { ok, body } = await ask(invocation.socketFile, invocation.line);
    const output = ok ? process.stdout : process.stderr;
    if (!ok) output.write("Error: ");
    let tail = "";
    let complete = true;
    // No back-pressure: a pager must not keep one of the daemon's few client slots busy.
    for await (const chunk of body) {
      output.write(chunk);
      tail = tail.slice(-INCOMPLETE_MARK.length) + chunk.toString("latin1");
      complete &&= !tail.includes(INCOMPLETE_MARK);
    }
    if (invocation.json && !ok && isUnknownCommand(tail)) complain(NO_JSON);
    if (invocation.json && ok && complete && !tail.endsWith("}\n")) {
      throw new ControlError("interrupted", "it closed the connection");
    }
    if (!complete) complain("The reply is incomplete; its last line says why.");
    return ok && complete ? EXIT.ok : EXIT.refused;
  } catch (error) {
    if (!(error instanceof ControlError)) throw error;
    switch (error.kind) {
      case "connect":
        complain(`${tool.cannotConnect}: ${error.message}`);
        return EXIT.connect;
      case "notOurProtocol":
        complain(error.message);
        return EXIT.connect;
      case "interrupted":
        complain(`No full answer from the daemon: ${error.message}. Try again, or see its log.`);
        return EXIT.internal;
    }
  }
}
