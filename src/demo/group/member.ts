import { fileURLToPath } from "node:url";
import type { GroupSnapshot } from "../../observe/snapshot/group.js";
import type { ArbitratorSnapshot } from "../../observe/snapshot/snapshot.js";
import { LOOPBACK } from "../relay.js";
import type { StageOptions } from "../stage.js";
import { TetheredChild } from "./child.js";
import type { MemberPorts } from "./ports.js";

const QNETD = fileURLToPath(new URL("../../cli/qnetd.js", import.meta.url));
const ANSWER_MS_MAX = 2000;

/** Inside a member's folder. Paths are relative, so that the socket's always fits. */
export const STORE_DIR = "store";

const urlOf = (port: number): string => `http://${LOOPBACK}:${port}`;

export interface MemberOptions extends Pick<StageOptions, "fail"> {
  readonly folder: string;
  readonly ports: MemberPorts;
  /** With this member's. */
  readonly allPorts: readonly MemberPorts[];
}

/** What one host of a group runs: etcd and an arbitrator, each a real process. */
export class DemoMember {
  /** Its `--advertise`. */
  readonly address: string;
  readonly pageUrl: string;
  private children: TetheredChild[] = [];

  constructor(
    readonly name: string,
    private readonly options: MemberOptions,
  ) {
    this.address = `${LOOPBACK}:${options.ports.votes}`;
    this.pageUrl = `${urlOf(options.ports.page)}/`;
  }

  start(): void {
    const { folder, fail } = this.options;
    const run = (what: string, command: readonly string[]): TetheredChild =>
      TetheredChild.run(command, folder, (output) =>
        fail(`The ${what} of ${this.name} has ended. Its last output:\n${output}`),
      );
    this.children = [run("etcd", this.etcdCommand()), run("arbitrator", this.qnetdCommand())];
  }

  /** Both get SIGKILL. Their files stay. */
  async kill(): Promise<void> {
    await Promise.all(this.children.splice(0).map((child) => child.kill()));
  }

  /** Undefined while it does not answer. */
  async group(): Promise<GroupSnapshot | undefined> {
    if (this.children.length === 0) return undefined;
    try {
      const signal = AbortSignal.timeout(ANSWER_MS_MAX);
      const response = await fetch(`${this.pageUrl}status`, { signal });
      return ((await response.json()) as ArbitratorSnapshot).group;
    } catch {
      return undefined;
    }
  }

  private etcdCommand(): string[] {
    const { ports, allPorts } = this.options;
    const peers = allPorts.map(({ etcdPeers }) => `etcd${etcdPeers}=${urlOf(etcdPeers)}`);
    return [
      "etcd",
      `--name=etcd${ports.etcdPeers}`,
      "--data-dir=etcd",
      `--listen-client-urls=${urlOf(ports.etcdClients)}`,
      `--advertise-client-urls=${urlOf(ports.etcdClients)}`,
      `--listen-peer-urls=${urlOf(ports.etcdPeers)}`,
      `--initial-advertise-peer-urls=${urlOf(ports.etcdPeers)}`,
      `--initial-cluster=${peers.join()}`,
    ];
  }

  private qnetdCommand(): string[] {
    const { ports, allPorts } = this.options;
    const files = `nss_db_dir=${STORE_DIR},lock_file=qnetd.pid,local_socket_file=qnetd.sock`;
    return [
      ...[process.execPath, QNETD, "-f", "-s", "required"],
      ...["-l", LOOPBACK, "-p", String(ports.votes), "--http", `${LOOPBACK}:${ports.page}`],
      ...["--etcd", allPorts.map(({ etcdClients }) => urlOf(etcdClients)).join()],
      ...["--advertise", this.address, "-S", files],
    ];
  }
}
