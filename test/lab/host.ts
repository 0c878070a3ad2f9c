import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import type { Readable } from "node:stream";
import { LabProcess, readPid } from "./process.js";

const COMMAND_TIMEOUT_MS = 60_000;

const ENVIRONMENT = {
  PATH: `/usr/sbin:/usr/bin:/sbin:/bin:${dirname(process.execPath)}`,
  LC_ALL: "C",
  TZ: "UTC",
};

// Runs as PID 1 until its input closes, which also happens when the test process is killed.
// The kernel then ends every process of the host and frees its mounts and links.
const INIT_SCRIPT = `
  set -e
  read -r pid _ </proc/self/stat
  for folder in /run /dev/shm /etc/corosync /var/log /var/lib/{corosync,pacemaker,pcsd}; do
    if [ -d $folder ]; then mount -n -t tmpfs -o mode=755 lab $folder; fi
  done
  chmod 1777 /dev/shm
  mkdir -p /run/lab/outer-proc
  mount -n --rbind /proc /run/lab/outer-proc
  mount -n -t proc proc /proc
  echo "$0" >/proc/sys/kernel/hostname
  ip link set lo up
  echo "$pid"
  while read -r _; do :; done`;

// nsenter freezes along with its child and would then outlive the host, so a shell stays between.
const LAUNCH_SCRIPT = `
  (read -r pid _ </run/lab/outer-proc/self/stat; echo "$pid" >&3; exec "$@" 3>&-)
  exit $?`;

export interface RunOptions {
  input?: string | Buffer;
  env?: Record<string, string>;
  timeoutMs?: number;
}

export interface SpawnOptions {
  env?: Record<string, string>;
  onLine?: (line: string) => void;
}

export interface RunResult {
  status: number;
  stdout: string;
  stderr: string;
}

/**
 * A machine made of namespaces. It has its own network, processes and host name, and its own
 * empty /etc/corosync, /run, /dev/shm, /var/log and /var/lib/{corosync,pacemaker,pcsd}.
 * Every other path is the real machine's, unless a test mounts something over it.
 */
export class Host {
  private constructor(
    readonly name: string,
    /** The pid of its PID 1 as the test sees it, which names its namespaces. */
    readonly pid: number,
    private readonly init: ChildProcess,
  ) {}

  static async boot(name: string): Promise<Host> {
    const namespaces = ["--mount", "--net", "--uts", "--ipc", "--pid", "--fork", "--kill-child"];
    const init = spawn("unshare", [...namespaces, "bash", "--norc", "-c", INIT_SCRIPT, name], {
      env: ENVIRONMENT,
    });
    return new Host(name, await readPid(init, init.stdout), init);
  }

  /** Runs a command to its end, whatever its status. After the timeout the status is 137. */
  async tryRun(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    const seconds = (options.timeoutMs ?? COMMAND_TIMEOUT_MS) / 1000;
    const child = this.enter(["timeout", "--signal=KILL", `${seconds}`, ...command], options.env);
    const output = { stdout: "", stderr: "" };
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream]?.setEncoding("utf8").on("data", (text: string) => (output[stream] += text));
    }
    // A command may end without reading its input; its status tells the story.
    child.stdin?.on("error", () => undefined).end(options.input);
    const [status] = (await once(child, "close")) as [number | null];
    return { status: status ?? 137, ...output };
  }

  /** Runs a command that must succeed, and returns its standard output. */
  async run(command: readonly string[], options: RunOptions = {}): Promise<string> {
    const { status, stdout, stderr } = await this.tryRun(command, options);
    if (status === 0) return stdout;
    throw new Error(`${this.name}: "${command.join(" ")}" exited ${status}.\n${stdout}${stderr}`);
  }

  /** Starts a program that keeps running, at most until the host closes. */
  async spawn(command: readonly string[], options: SpawnOptions = {}): Promise<LabProcess> {
    const child = this.enter(["sh", "-c", LAUNCH_SCRIPT, "sh", ...command], options.env, "pipe");
    child.stdin?.end();
    const started = new LabProcess(child, options.onLine);
    started.pid = await readPid(child, child.stdio[3] as Readable);
    return started;
  }

  /** Writes a file and any folders it needs. */
  async writeFile(path: string, content: string | Buffer): Promise<void> {
    const script = 'mkdir -p "$1" && cat >"$2"';
    await this.run(["sh", "-c", script, "sh", dirname(path), path], { input: content });
  }

  async readFile(path: string): Promise<Buffer> {
    return Buffer.from(await this.run(["base64", path]), "base64");
  }

  /** Ends every process on the host at once, and keeps its files. */
  async killAll(): Promise<void> {
    // Inside a PID namespace, -1 reaches that namespace only. It fails when nothing was running.
    await once(this.enter(["sh", "-c", "[ -d /run/lab/outer-proc ] && kill -KILL -1"]), "exit");
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.init.stdin?.destroy();
    await once(this.init, "exit");
  }

  private get closed(): boolean {
    return this.init.exitCode !== null || this.init.signalCode !== null;
  }

  private enter(
    command: readonly string[],
    env: Record<string, string> = {},
    pidReport: "pipe" | "ignore" = "ignore",
  ): ChildProcess {
    // The pid of a closed host may belong to anything by now.
    if (this.closed) throw new Error(`${this.name} is closed and cannot run ${command.join(" ")}.`);
    const namespaces = ["--mount", "--net", "--uts", "--ipc", "--pid"];
    return spawn("nsenter", [`--target=${this.pid}`, ...namespaces, "--", ...command], {
      env: { ...ENVIRONMENT, ...env },
      stdio: ["pipe", "pipe", "pipe", pidReport],
    });
  }
}
