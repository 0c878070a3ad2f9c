// Running the certificate programs on another host, as root.

import { randomUUID } from "node:crypto";
import { shellWord } from "../pure/words.js";
import {
  copyFrom,
  copyTo,
  deletingAtExit,
  runOn,
  type Transport,
  unreachable,
} from "./transport.js";

/** What ssh cannot take for an option, a user or a command. */
export const SSH_HOST = /^[\w:][\w.:%-]*$/;
/** Sets an answer or a fetched file apart from whatever the program or a login script prints. */
const MARK = "castvote-answer-follows";

export class RemoteHost {
  /** `program` is the certificate program by its npm name. */
  constructor(
    readonly name: string,
    private readonly program: string,
    private readonly report: (line: string) => void,
    private readonly transport: Transport = {},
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
    const { copy } = this.transport;
    const [word, what] = [shellWord(path), `Reading ${path}`];
    if (!copy) return Buffer.from(this.run(`echo; echo ${MARK}; base64 <${word}`, what), "base64");
    if (word === path) return copyFrom(copy, this.name, path);
    // Some copy commands hand the path to a shell and some do not, so no quoting suits all.
    return this.withScratchFile((file) => {
      this.run(`cp ${word} ${file}`, what);
      return copyFrom(copy, this.name, file);
    });
  }

  /** With `input`, `-c` names a private temporary file that holds it. */
  certutil(args: readonly string[], input?: Buffer): void {
    const { copy } = this.transport;
    const start = `set -e; program=$(${this.findProgram})`;
    const command = `"$program" ${args.map(shellWord).join(" ")}`;
    const what = `${this.program} ${args[0]}`;
    if (!input) {
      this.run(`${start}; ${command}`, what);
    } else if (copy) {
      this.withScratchFile((file) => {
        copyTo(copy, this.name, file, input);
        this.run(`${start}; ${command} -c ${file}`, what);
      });
    } else {
      const receive = `${deletingAtExit("$(mktemp -d)")}; cat >"$folder/file"`;
      this.run(`${start}; ${receive}; ${command} -c "$folder/file"`, what, input);
    }
  }

  private get findProgram(): string {
    return `command -v corosync-${this.program} || command -v ${this.program}`;
  }

  /** Lends a path that needs no quoting, in a folder on the host that only root can open. */
  private withScratchFile<Result>(work: (file: string) => Result): Result {
    const folder = `/tmp/castvote-${randomUUID()}`;
    this.run(`mkdir -m 700 ${folder}`, `Making ${folder}`);
    try {
      return work(`${folder}/file`);
    } finally {
      try {
        this.remove(folder);
      } catch {
        this.report(`Delete ${folder} on ${this.name}. It may hold the cluster's key.`);
      }
    }
  }

  /** The answer is printed, since a command other than ssh may fail with any status. */
  private holds(test: string): boolean {
    const script = `echo; if ${test}; then echo ${MARK} yes; else echo ${MARK} no; fi`;
    const { status, stdout, stderr } = runOn(this.transport, this.name, script);
    // A whole line, since such a command may also print the script that it was given.
    const answer = RegExp(`^${MARK} (yes|no)$`, "m").exec(stdout)?.[1];
    if (answer !== undefined) return answer === "yes";
    throw unreachable(this.transport, this.name, stderr.trim() || `no answer, status ${status}`);
  }

  /** Reports what the script prints, up to the mark, and returns the rest. */
  private run(script: string, what: string, input?: Buffer): string {
    const { status, stdout, stderr } = runOn(this.transport, this.name, script, input);
    if (status !== 0) throw new Error(`${what} failed on ${this.name}: ${stderr.trim()}`);
    const [printed = "", answer = ""] = stdout.split(MARK);
    for (const line of printed.split("\n")) if (line !== "") this.report(line);
    return answer;
  }
}
