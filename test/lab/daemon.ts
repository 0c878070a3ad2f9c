import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Host } from "./host.js";
import type { LabProcess } from "./process.js";
import { RELEASE_FOLDER } from "./release.js";
import type { Timeline } from "./timeline.js";

/** `released` is castvote's first release, and needs `buildRelease` first. */
export type Flavour = "castvote" | "released" | "stock";

export type Program =
  "qnetd" | "qdevice" | "qnetd-tool" | "qdevice-tool" | "qnetd-certutil" | "qdevice-net-certutil";

/** The start of a command line that runs one of the six programs. */
export function commandOf(flavour: Flavour, program: Program): string[] {
  if (flavour === "stock") return [`corosync-${program}`];
  if (flavour === "released") return [process.execPath, `${RELEASE_FOLDER}/dist/cli/${program}.js`];
  const script = fileURLToPath(new URL(`../../dist/cli/${program}.js`, import.meta.url));
  if (!existsSync(script)) throw new Error(`${script} is missing. Run "npm run build" first.`);
  return [process.execPath, script];
}

/** A program that a test can signal, stop and start again, with one log over all its runs. */
export abstract class Service {
  private readonly runs: LabProcess[] = [];

  constructor(
    readonly host: Host,
    readonly name: string,
  ) {}

  /** The latest run, for its pid, its exit status and its own log. */
  get process(): LabProcess {
    const latest = this.runs.at(-1);
    if (latest === undefined) throw new Error(`${this.host.name}: ${this.name} never started.`);
    return latest;
  }

  get running(): boolean {
    return this.runs.at(-1)?.running ?? false;
  }

  get log(): string {
    return this.runs.map((run) => run.log).join("\n(started again)\n");
  }

  signal(signal: NodeJS.Signals): void {
    this.process.signal(signal);
  }

  /** Waits for the end and returns the exit status. */
  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number> {
    return this.process.stop(signal);
  }

  protected async launch(...how: Parameters<Host["spawn"]>): Promise<void> {
    if (this.running) throw new Error(`${this.host.name}: ${this.name} is already running.`);
    this.runs.push(await this.host.spawn(...how));
  }
}

export interface DaemonOptions {
  flavour: Flavour;
  /** Flags after -f. */
  args?: readonly string[];
  env?: Record<string, string>;
  /** Runs in place of the flavour's program: an installed copy, say, or one under setpriv. */
  command?: readonly string[];
}

/** qnetd or qdevice, of either flavour. */
export class Daemon extends Service {
  constructor(
    host: Host,
    private readonly program: "qnetd" | "qdevice",
    private options: DaemonOptions,
  ) {
    super(host, program);
  }

  get flavour(): Flavour {
    return this.options.flavour;
  }

  /** Starts it without waiting for it to be ready. `changes` hold for later starts too. */
  async start(changes: Partial<DaemonOptions> = {}): Promise<void> {
    this.options = { ...this.options, ...changes };
    const { flavour, args = [], env, command = commandOf(flavour, this.program) } = this.options;
    await this.launch([...command, "-f", ...args], { env });
  }

  async restart(changes: Partial<DaemonOptions> = {}): Promise<void> {
    await this.stop();
    await this.start(changes);
  }

  /** Runs its status tool, by default the one of the same flavour, and returns the output. */
  tool(args: readonly string[], flavour: Flavour = this.flavour): Promise<string> {
    return this.host.run([...commandOf(flavour, `${this.program}-tool`), ...args]);
  }
}

/** Real corosync, which keeps its node's timeline. */
export class Corosync extends Service {
  constructor(
    host: Host,
    private readonly timeline: Timeline,
  ) {
    super(host, "corosync");
  }

  /** Starts it without waiting for it to be ready. */
  async start(): Promise<void> {
    await this.launch(["corosync", "-f"], {
      onLine: (line) => this.timeline.readLogLine(line, Date.now()),
    });
    void this.process.exited.then(() => this.timeline.note("ended", Date.now()));
  }

  override signal(signal: NodeJS.Signals): void {
    super.signal(signal);
    if (signal === "SIGSTOP") this.timeline.note("frozen", Date.now());
    if (signal === "SIGCONT") this.timeline.note("thawed", Date.now());
  }
}
