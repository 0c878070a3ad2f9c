/** Finds out why an agent could not start, without starting it. It blocks, so it is for worker.ts. */
import { accessSync, closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { errorCode, systemErrorText } from "../../pure/errors.js";
import { command } from "../../pure/words.js";

/** Linux reads no more of a #! line. */
const HEAD_BYTES = 256;
/** What ProtectHome= and PrivateTmp= hide. */
const HIDDEN_FOLDER = /^\/(home|root|run\/user|tmp|var\/tmp)(?=\/)/;

export interface AgentFault {
  /** Goes on from "The agent PATH". */
  readonly cause: string;
  readonly remedy: string;
}

function ownUser(): string {
  try {
    return `the user ${userInfo().username}`;
  } catch {
    // A container may run under an id that has no name.
    return "the daemon's user";
  }
}

function may(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return true;
  } catch {
    return false;
  }
}

function unreachable(path: string, error: unknown): AgentFault {
  const code = errorCode(error);
  const hidden = process.env.INVOCATION_ID && HIDDEN_FOLDER.exec(path)?.[0];
  if (hidden) {
    return {
      cause: `cannot be seen by the daemon (${systemErrorText(error)})`,
      remedy: `Its systemd unit may hide ${hidden}. Put the agent in /usr/local/bin.`,
    };
  }
  if (code === "EACCES") {
    return {
      cause: `is in a folder that ${ownUser()} may not enter`,
      remedy: `${command("namei", "-l", path)} shows which. Open it, or move the agent.`,
    };
  }
  const cause = code === "ENOENT" ? "does not exist" : `is out of reach: ${systemErrorText(error)}`;
  return { cause, remedy: "Install it, or correct its path." };
}

function fileFault(path: string): AgentFault | undefined {
  let stats;
  try {
    stats = statSync(path);
  } catch (error) {
    return unreachable(path, error);
  }
  if (!stats.isFile()) return { cause: "is not a regular file", remedy: "Correct its path." };
  if (may(path, constants.X_OK)) return undefined;
  if ((stats.mode & 0o111) === 0o111) {
    const cause = "is marked executable, but the system will not run it from there";
    return { cause, remedy: "Move it to a file system that is not mounted noexec." };
  }
  const remedy = `Run ${command("chmod", "a+rx", path)}.`;
  return { cause: `is not executable by ${ownUser()}`, remedy };
}

function headOf(path: string): Buffer {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const head = Buffer.alloc(HEAD_BYTES);
    return head.subarray(0, readSync(fd, head, 0, HEAD_BYTES, 0));
  } finally {
    closeSync(fd);
  }
}

function interpreterFault(line: string, searchPath: string): AgentFault | undefined {
  const [interpreter = "", argument = ""] = line.split(/[ \t]+/).filter((word) => word !== "");
  const remedy = "Install that, or correct the agent's first line.";
  const needs = (name: string, why: string): AgentFault => ({
    cause: `needs the interpreter ${JSON.stringify(name)}, which ${why}`,
    remedy,
  });
  const fault = fileFault(interpreter);
  if (fault) return needs(interpreter, fault.cause);
  // What follows an option or a variable is for env to make sense of.
  if (!interpreter.endsWith("/env") || !/^\w[\w.+-]*$/.test(argument)) return undefined;
  const found = searchPath.split(":").some((folder) => !fileFault(join(folder, argument)));
  return found ? undefined : needs(argument, `is not on its PATH, ${searchPath}`);
}

export function findAgentFault(path: string, searchPath: string): AgentFault | undefined {
  const fault = fileFault(path);
  if (fault) return fault;
  let head: string;
  try {
    head = headOf(path).toString();
  } catch (error) {
    const cause = `cannot be read by ${ownUser()} (${systemErrorText(error)})`;
    return { cause, remedy: `If it is a script, run ${command("chmod", "a+rx", path)}.` };
  }
  if (head.startsWith("\x7fELF")) return undefined;
  if (/^(\ufeff|\ufffd\ufffd\0?)#/.test(head)) {
    const cause = "has a byte-order mark before its #! line";
    return { cause, remedy: "Save it as UTF-8 without one." };
  }
  const line = /^#!([^\n]*)/.exec(head)?.[1];
  if (line === undefined) {
    const cause = "is neither a program nor a script";
    return { cause, remedy: "Make its very first line a #! line, such as #!/bin/sh." };
  }
  if (line.endsWith("\r")) {
    const remedy = `Run ${command("sed", "-i", String.raw`s/\r$//`, path)}.`;
    return { cause: "was saved with Windows line ends (CRLF)", remedy };
  }
  return interpreterFault(line, searchPath);
}
