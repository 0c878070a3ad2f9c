import { setTimeout as sleep } from "node:timers/promises";
import { Service } from "../daemon.js";
import type { Host } from "../host.js";
import type { LabProcess } from "../process.js";
import { etcdClientUrl, etcdPeerUrl, MEMBER_NUMBERS } from "./addresses.js";

/** In memory, like the rest of a host's /run, so that the machine's disk decides nothing. */
const DATA_DIR = "/run/etcd/data";
const RESTORED_DIR = "/run/etcd/restored";
const BACKUP_FILE = "/run/etcd/backup.db";

export interface EtcdStatus {
  /** In hexadecimal, as etcdctl takes it. */
  readonly memberId: string;
  readonly isLeader: boolean;
}

/** One of three members of Debian's etcd, with its default timeouts. */
export class Etcd extends Service {
  constructor(
    host: Host,
    private readonly number: number,
  ) {
    super(host, "etcd");
  }

  async start(): Promise<void> {
    const [clientUrl, peerUrl] = [etcdClientUrl(this.number), etcdPeerUrl(this.number)];
    await this.launch([
      "etcd",
      ...this.identity(DATA_DIR),
      `--listen-peer-urls=${peerUrl}`,
      `--listen-client-urls=${clientUrl}`,
      `--advertise-client-urls=${clientUrl}`,
    ]);
    this.process.favour();
  }

  /** Undefined while it does not answer. */
  async status(): Promise<EtcdStatus | undefined> {
    const { stdout } = await this.host.tryRun(this.ctl("endpoint", "status"));
    const [, memberId, , , isLeader] = stdout.split(", ");
    return memberId === undefined ? undefined : { memberId, isLeader: isLeader === "true" };
  }

  /** Only the leader can. */
  async handLeadTo(memberId: string): Promise<void> {
    await this.host.run(this.ctl("move-leader", memberId));
  }

  async backUp(): Promise<Buffer> {
    await this.host.run(this.ctl("snapshot", "save", BACKUP_FILE));
    return this.host.readFile(BACKUP_FILE);
  }

  /** The slow part of a restore, which can be done while etcd still runs. */
  async unpack(backup: Buffer): Promise<void> {
    await this.host.writeFile(BACKUP_FILE, backup);
    await this.host.run(
      this.ctl("snapshot", "restore", BACKUP_FILE, ...this.identity(RESTORED_DIR)),
    );
  }

  /** Deletes its data, and puts what `unpack` has left, if anything, in their place. */
  async replaceData(): Promise<void> {
    const script = 'rm -r "$0"; if [ -d "$1" ]; then mv "$1" "$0"; fi';
    await this.host.run(["sh", "-ec", script, DATA_DIR, RESTORED_DIR]);
  }

  /** Holds each of its fsync and fdatasync calls back, until the returned process is stopped. */
  async slowDisk(delayMs: number): Promise<LabProcess> {
    const calls = "fsync,fdatasync";
    const script = `exec strace -f -e trace=${calls} -e signal=none -e inject=${calls}:delay_enter=${delayMs}ms -p $(pidof etcd)`;
    const tracer = await this.host.spawn(["sh", "-c", script]);
    tracer.favour();
    while (tracer.running && !tracer.log.includes("attached")) await sleep(50);
    if (!tracer.running) throw new Error(`strace could not slow etcd down.\n${tracer.log}`);
    return tracer;
  }

  private ctl(...words: string[]): string[] {
    return ["etcdctl", `--endpoints=${etcdClientUrl(this.number)}`, ...words];
  }

  private identity(dataDir: string): string[] {
    const peers = MEMBER_NUMBERS.map((number) => `etcd${number}=${etcdPeerUrl(number)}`);
    return [
      `--name=etcd${this.number}`,
      `--data-dir=${dataDir}`,
      `--initial-cluster=${peers.join()}`,
      `--initial-advertise-peer-urls=${etcdPeerUrl(this.number)}`,
    ];
  }
}
