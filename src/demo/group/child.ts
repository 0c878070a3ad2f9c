import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";

const OUTPUT_CHARACTERS_KEPT = 2000;

/** The demo's end of the input closes however the demo ends, even by SIGKILL. */
const TETHER_SCRIPT = 'exec 3<&0; (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@" 3<&-';
/** Gives the other children a moment to die first. */
const SWEEP_SCRIPT = 'read -r _; sleep 1; rm -rf -- "$0"';

/** A program that cannot outlive the demo. */
export class TetheredChild {
  private readonly process: ChildProcess;
  private readonly ended: Promise<unknown>;
  private output = "";
  private isKilled = false;

  /** `onDeath` gets the end of its output, unless it was killed on purpose. */
  private constructor(
    shellArgs: readonly string[],
    cwd: string,
    onDeath: (output: string) => void,
  ) {
    // Settings in the environment, such as ETCD_DATA_DIR, are meant for the host's real services.
    const { PATH, ETCD_UNSUPPORTED_ARCH } = process.env;
    const env = { PATH, ETCD_UNSUPPORTED_ARCH };
    // In a process group of its own, which a Ctrl-C does not reach, and which `kill 0` is kept to.
    this.process = spawn("/bin/sh", ["-c", ...shellArgs], { cwd, env, detached: true });
    const keep = (text: string): void => {
      this.output = (this.output + text).slice(-OUTPUT_CHARACTERS_KEPT);
    };
    for (const stream of [this.process.stdout, this.process.stderr])
      stream?.setEncoding("utf8").on("data", keep);
    this.ended = once(this.process, "close")
      .catch((error: unknown) => keep(String(error)))
      .then(() => this.isKilled || onDeath(this.output.trim()));
  }

  static run(
    command: readonly string[],
    cwd: string,
    onDeath: (output: string) => void,
  ): TetheredChild {
    return new TetheredChild([TETHER_SCRIPT, "sh", ...command], cwd, onDeath);
  }

  /** Deletes the folder if the demo dies before it has killed this child. */
  static sweeper(folder: string): TetheredChild {
    return new TetheredChild([SWEEP_SCRIPT, folder], "/", () => undefined);
  }

  async kill(): Promise<void> {
    this.isKilled = true;
    this.process.kill("SIGKILL");
    await this.ended;
  }
}
