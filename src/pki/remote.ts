// Running the certificate programs on another host, as root, through ssh.

import { spawnSync } from "node:child_process";
import { errorCode } from "../pure/errors.js";
import { shellWord } from "../pure/words.js";

/** Leaves time to type a password. */
const STEP_MS_MAX = 300_000;
const OUTPUT_BYTES_MAX = 4 * 1024 * 1024;
const EXIT_SSH_FAILED = 255;
/** What ssh cannot take for an option, a user or a command. */
export const SSH_HOST = /^[\w:][\w.:%-]*$/;
/** Sets a fetched file apart from whatever the program or a login script prints. */
const FILE_MARK = "castvote-file-follows";

export class RemoteHost {
  /** `program` is the certificate program by its npm name. */
  constructor(
    readonly name: string,
    private readonly program: string,
    private readonly report: (line: string) => void,
  ) {
    if (SSH_HOST.test(name)) return;
    throw new Error(
      `Can't use ${JSON.stringify(name)} as a host. Give a host name or an address, with no ` +
        "user or port. The user is root, and a port goes in ~/.ssh/config.",
    );
  }

  checkInstalled(): void {
    const missing = `Node ${this.name} doesn't have corosync-${this.program} or ${this.program} installed`;
    if (!this.holds(this.findProgram)) throw new Error(`${missing}. Install it in root's PATH.`);
  }

  has(path: string): boolean {
    return this.holds(`test -e ${shellWord(path)}`);
  }

  remove(path: string): void {
    this.run(`rm -rf ${shellWord(path)}`, `Deleting ${path}`);
  }

  read(path: string): Buffer {
    return this.run(`echo; echo ${FILE_MARK}; base64 <${shellWord(path)}`, `Reading ${path}`);
  }

  /** With `input`, `-c` names a private temporary file that holds it. */
  certutil(args: readonly string[], input?: Buffer): void {
    const command = `"$program" ${args.map(shellWord).join(" ")}`;
    // Some shells skip the EXIT trap when a signal ends them.
    const traps = `trap 'rm -f "$file"' EXIT; trap 'exit 1' HUP INT PIPE TERM`;
    const withInput = `file=$(mktemp); ${traps}; cat >"$file"; ${command} -c "$file"`;
    const script = `set -e; program=$(${this.findProgram}); ${input ? withInput : command}`;
    this.run(script, `${this.program} ${args[0]}`, input);
  }

  private get findProgram(): string {
    return `command -v corosync-${this.program} || command -v ${this.program}`;
  }

  private holds(script: string): boolean {
    return this.ssh(script).status === 0;
  }

  private run(script: string, what: string, input?: Buffer): Buffer {
    const { status, stdout, stderr } = this.ssh(script, input);
    if (status !== 0) throw new Error(`${what} failed on ${this.name}: ${stderr.trim()}`);
    const [printed = "", file = ""] = stdout.split(FILE_MARK);
    for (const line of printed.split("\n")) if (line !== "") this.report(line);
    return Buffer.from(file, "base64");
  }

  private ssh(script: string, input?: Buffer): { status: number; stdout: string; stderr: string } {
    const args = ["-T", "-l", "root", "--", this.name, `sh -c ${shellWord(script)}`];
    const limits = { timeout: STEP_MS_MAX, maxBuffer: OUTPUT_BYTES_MAX };
    const { error, status, stdout, stderr } = spawnSync("ssh", args, {
      input,
      encoding: "utf8",
      ...limits,
    });
    if (errorCode(error) === "ENOENT") throw new Error("-Q needs ssh. Install an OpenSSH client.");
    if (status !== null && status !== EXIT_SSH_FAILED) return { status, stdout, stderr };
    throw new Error(
      `Can't run a command on ${this.name} (${stderr?.trim() || error?.message}). ` +
        `Check that "ssh root@${this.name}" works from this machine.`,
    );
  }
}
