// The local commands through which `-Q` reaches other hosts: ssh, or what -S and -C name.

import { spawnSync, type SpawnSyncReturns } from "node:child_process";
import { errorCode } from "../pure/errors.js";
import { shellWord } from "../pure/words.js";

/** Leaves time to type a password. */
const STEP_MS_MAX = 300_000;
const OUTPUT_BYTES_MAX = 4 * 1024 * 1024;
export const EXIT_SSH_FAILED = 255;

type Words = readonly [string, ...string[]];

export interface Transport {
  /** Takes `root@HOST COMMAND`. Without it, ssh does. */
  readonly shell?: Words;
  /** Takes `SOURCE TARGET`, one of them `root@HOST:PATH`. Without it, files go through ssh. */
  readonly copy?: Words;
}

export interface ShellResult {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

/** Stock never feeds the command of -S, which may therefore pass on no input. It has scp copy. */
export function transportOf(shell: string | undefined, copy: string | undefined): Transport {
  if (shell === undefined) return copy === undefined ? {} : { copy: wordsOf("-C", copy) };
  return { shell: wordsOf("-S", shell), copy: wordsOf("-C", copy ?? "scp") };
}

/** As in stock, blanks part the words, and quotes mean nothing. */
function wordsOf(flag: string, command: string): Words {
  const [program, ...args] = command.split(/[ \t\n]+/).filter((word) => word !== "");
  if (program === undefined) throw new Error(`${flag} is empty. Name a command, or leave it out.`);
  return [program, ...args];
}

/** Shell text that deletes a folder when the script ends. Some shells skip EXIT after a signal. */
export function deletingAtExit(folderWord: string): string {
  return `folder=${folderWord}; trap 'rm -rf "$folder"' EXIT; trap 'exit 1' HUP INT PIPE TERM`;
}

function spawn([program, ...args]: Words, input?: Buffer): SpawnSyncReturns<Buffer> {
  return spawnSync(program, args, { input, timeout: STEP_MS_MAX, maxBuffer: OUTPUT_BYTES_MAX });
}

function complaintOf({ stderr, error, status, signal }: SpawnSyncReturns<Buffer>): string {
  return stderr?.toString().trim() || error?.message || `it ended with ${signal ?? status}`;
}

export function unreachable({ shell }: Transport, host: string, complaint: string): Error {
  return new Error(
    `Can't run a command on ${host} (${complaint}). ` +
      `Check that "${shell?.join(" ") ?? "ssh"} root@${host}" works from this machine.`,
  );
}

/** Runs a script as root on the host. The status is the script's own, as far as one can tell. */
export function runOn(via: Transport, host: string, script: string, input?: Buffer): ShellResult {
  const login: Words = via.shell
    ? [...via.shell, `root@${host}`]
    : ["ssh", "-T", "-l", "root", "--", host];
  const result = spawn([...login, `sh -c ${shellWord(script)}`], input);
  const { error, status, stdout, stderr } = result;
  if (errorCode(error) === "ENOENT") {
    throw new Error(
      via.shell
        ? `Can't find ${login[0]}, which -S names. Install it, or give its full path.`
        : "-Q needs ssh. Install an OpenSSH client.",
    );
  }
  if (status === null || status === EXIT_SSH_FAILED) {
    throw unreachable(via, host, complaintOf(result));
  }
  return { status, stdout: stdout.toString(), stderr: stderr.toString() };
}

export function copyFrom(copy: Words, host: string, path: string): Buffer {
  const script = `: >"$file"; "$@" "$remote" "$file" >&2; cat "$file"`;
  const content = runCopy(copy, script, host, path);
  if (content.length > 0) return content;
  throw copyFailure(copy, host, path, "nothing arrived");
}

export function copyTo(copy: Words, host: string, path: string, content: Buffer): void {
  runCopy(copy, `cat >"$file"; "$@" "$file" "$remote" >&2`, host, path, content);
}

/** A shell keeps the local file, which may hold a key, so that it goes even if we are killed. */
function runCopy(copy: Words, script: string, host: string, path: string, input?: Buffer): Buffer {
  const remote = `root@${host.includes(":") ? `[${host}]` : host}:${path}`;
  const start = `set -e; umask 077; ${deletingAtExit("$(mktemp -d)")}; file=$folder/file`;
  const whole = `${start}; remote=${shellWord(remote)}; ${script}`;
  const result = spawn(["/bin/sh", "-c", whole, "sh", ...copy], input);
  if (result.status === 0) return result.stdout;
  throw copyFailure(copy, host, path, complaintOf(result));
}

function copyFailure(copy: Words, host: string, path: string, complaint: string): Error {
  return new Error(
    `Can't copy ${path} on ${host} with "${copy.join(" ")}" (${complaint}). ` +
      "With -C, name a copy command that reaches that host as root.",
  );
}
