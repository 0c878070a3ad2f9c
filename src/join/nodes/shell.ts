/** Runs short scripts as root, on this node or on another through ssh. */
import { execFile } from "node:child_process";
import { EXIT_SSH_FAILED } from "../../pki/transport.js";
import { errorCode } from "../../pure/errors.js";
import { shellWord } from "../../pure/words.js";

/** Outlasts the 90 s that systemd allows a unit to start or stop. */
const SCRIPT_MS_MAX = 100_000;
const OUTPUT_BYTES_MAX = 8 * 1024 * 1024;
/** Sets a script's output apart from whatever a login prints. */
const MARK = "castvote-output-follows";
const PREAMBLE = `set -e; export LC_ALL=C PATH="$PATH:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"; echo; echo ${MARK}`;
const SSH_OPTIONS = [
  "BatchMode=yes",
  "ConnectTimeout=5",
  "ServerAliveInterval=3",
  "ServerAliveCountMax=3",
  "LogLevel=ERROR",
  "ClearAllForwardings=yes",
];

/** Gives its output, and rejects with its errors. Secrets go in `input`, never in `args`. */
export type Shell = (
  script: string,
  args?: readonly string[],
  input?: string | Buffer,
) => Promise<string>;

function run(
  program: string,
  args: readonly string[],
  input: string | Buffer | undefined,
): Promise<string> {
  const limits = {
    timeout: SCRIPT_MS_MAX,
    maxBuffer: OUTPUT_BYTES_MAX,
    killSignal: "SIGKILL",
  } as const;
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, limits, (error, stdout, stderr) => {
      const [, output] = stdout.split(`\n${MARK}\n`);
      if (error === null && output !== undefined) return resolve(output);
      let why =
        stderr.trim().replace(/\s*\n\s*/g, " ") ||
        `a command ended with ${error?.signal ?? `status ${error?.code ?? 0}`}.`;
      if (error?.killed) why = `a command did not end within ${SCRIPT_MS_MAX / 1000} s.`;
      else if (errorCode(error) === "ENOENT") why = `${program} is not installed.`;
      else if (program === "ssh" && error?.code === EXIT_SSH_FAILED) why = `ssh failed: ${why}`;
      reject(new Error(why));
    });
    child.stdin?.on("error", () => undefined).end(input);
  });
}

export const localShell: Shell = (script, args = [], input) =>
  run("/bin/sh", ["-c", `${PREAMBLE}\n${script}`, "sh", ...args], input);

/** It asks for no password, and trusts only the host keys that ssh already knows. */
export function sshShell(host: string, options: readonly string[]): Shell {
  const flags = [...SSH_OPTIONS, ...options].flatMap((option) => ["-o", option]);
  return (script, args = [], input) => {
    const command = ["sh", "-c", `${PREAMBLE}\n${script}`, "sh", ...args].map(shellWord).join(" ");
    return run("ssh", ["-T", "-l", "root", ...flags, "--", host, command], input);
  };
}
