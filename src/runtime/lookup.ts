/**
 * Looks names up as getaddrinfo does, in a child process. In our own, a lookup could not be
 * cancelled, would hold up the exit, and would take a thread that polls and TLS need.
 */
import { execFile } from "node:child_process";
import { isIP } from "node:net";
import { SYSTEM_PATH } from "./system-path.js";

/** Outlasts glibc's tries at three silent servers, and ends before the limit on a start. */
export const LOOKUP_MS_MAX = 50_000;
const OUTPUT_BYTES_MAX = 1024 * 1024;
const NOT_FOUND_STATUS = 2;
const DATABASES = { 0: "ahosts", 4: "ahostsv4", 6: "ahostsv6" } as const;
/** Answers as getent does, at many times its cost. */
const NODE_SCRIPT = `require("node:dns").lookup(
  process.argv[1],
  { all: true, family: Number(process.argv[2]), verbatim: true },
  (error, found) => error ? process.exit(${NOT_FOUND_STATUS}) : found.forEach((it) => console.log(it.address)),
)`;

export interface LookupOptions {
  /** 0, the default, takes both versions of IP. */
  readonly family?: 0 | 4 | 6 | undefined;
  readonly waitMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** `ENOTFOUND`: the resolver gave up or knows no address. `EAI_AGAIN`: we gave up on it. */
function failure(code: "ENOTFOUND" | "EAI_AGAIN" | "EAI_SYSTEM", message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** What the program printed, or else why it could not do the lookup. */
function ask(
  [program = "", ...args]: readonly string[],
  { waitMs = LOOKUP_MS_MAX, signal }: LookupOptions,
): Promise<string | Error> {
  const env = { ...process.env, PATH: SYSTEM_PATH, NODE_OPTIONS: "" };
  const limits = { timeout: waitMs, killSignal: "SIGKILL", maxBuffer: OUTPUT_BYTES_MAX } as const;
  return new Promise((resolve, reject) => {
    const cancelled = (): void => reject(failure("EAI_SYSTEM", "the lookup was cancelled"));
    if (signal?.aborted) return cancelled();
    execFile(program, args, { env, signal, ...limits }, (error, output) => {
      if (signal?.aborted) cancelled();
      else if (error === null) resolve(output);
      else if (error.code === NOT_FOUND_STATUS) resolve("");
      else if (error.killed) reject(failure("EAI_AGAIN", "DNS does not answer"));
      else if (error.signal) reject(failure("EAI_SYSTEM", `the lookup ended on ${error.signal}`));
      else resolve(failure("EAI_SYSTEM", `the lookup could not run: ${error.code}`));
    });
  });
}

/** At least one address, in the resolver's order. An address stands for itself, at no cost. */
export async function lookUp(
  name: string,
  options: LookupOptions = {},
): Promise<[string, ...string[]]> {
  if (isIP(name) !== 0) return [name];
  const { family = 0 } = options;
  // Starting a process takes milliseconds, so whatever the caller is about to send goes first.
  await new Promise(setImmediate);
  const getent = ["getent", "--no-addrconfig", "--no-idn", "--", DATABASES[family], name];
  let output = await ask(getent, options);
  // There is no getent, or one without these flags.
  if (output instanceof Error) {
    output = await ask([process.execPath, "-e", NODE_SCRIPT, "--", name, `${family}`], options);
  }
  if (output instanceof Error) throw output;
  const words = output.split("\n").map((line) => line.split(/\s/, 1)[0] ?? "");
  // Asked for IPv6, getent passes IPv4 addresses off as such.
  const isMapped = (word: string): boolean => family === 6 && /^::ffff:\d+\./.test(word);
  const [first, ...rest] = new Set(words.filter((word) => isIP(word) !== 0 && !isMapped(word)));
  if (first === undefined) throw failure("ENOTFOUND", "the name does not resolve");
  return [first, ...rest];
}
