import type { GroupSnapshot } from "../../../src/observe/snapshot/group.js";
import type { ArbitratorSnapshot } from "../../../src/observe/snapshot/snapshot.js";
import { Daemon } from "../daemon.js";
import type { Host } from "../host.js";
import { addressOf } from "../network.js";
import type { LabProcess } from "../process.js";
import { etcdClientUrl, HTTP_PORT, MEMBER_NUMBERS, VOTE_PORT } from "./addresses.js";
import { Etcd } from "./etcd.js";
import { snapshotOf } from "./snapshots.js";

/** Has the kernel note each address that sends data to the port, which takes a connection. */
const SENDERS_TABLE = `table ip senders
  delete table ip senders
  table ip senders {
    set seen { type ipv4_addr; flags dynamic; }
    chain input {
      type filter hook input priority 10
      tcp dport ${VOTE_PORT} tcp flags & psh == psh add @seen { ip saddr }
    }
  }\n`;

/** A host with etcd and an arbitrator. */
export class Member {
  /** Its `--advertise`. */
  readonly address: string;
  readonly etcd: Etcd;
  readonly qnetd: Daemon;
  private favoured: LabProcess | undefined;
  private frozen: (Etcd | Daemon)[] = [];

  constructor(
    readonly number: number,
    readonly host: Host,
  ) {
    this.address = `${addressOf(number)}:${VOTE_PORT}`;
    this.etcd = new Etcd(host, number);
    const args = [
      ...["--etcd", MEMBER_NUMBERS.map(etcdClientUrl).join()],
      ...["--advertise", this.address],
      ...["--http", `${addressOf(number)}:${HTTP_PORT}`],
    ];
    this.qnetd = new Daemon(host, "qnetd", { flavour: "castvote", args });
  }

  /** Starts whichever of the two is not running. */
  async start(): Promise<void> {
    if (!this.etcd.running) await this.etcd.start();
    if (!this.qnetd.running) await this.qnetd.start();
  }

  freeze(services: (Etcd | Daemon)[] = [this.qnetd, this.etcd]): void {
    this.frozen = services;
    for (const service of services) service.signal("SIGSTOP");
  }

  thaw(): void {
    for (const service of this.frozen.splice(0)) service.signal("SIGCONT");
  }

  async snapshot(): Promise<ArbitratorSnapshot | undefined> {
    if (this.frozen.includes(this.qnetd)) return undefined;
    const snapshot = await snapshotOf<ArbitratorSnapshot>(this.qnetd);
    // No sooner, or its costly start would compete with the takeovers in other labs.
    if (snapshot && this.favoured !== this.qnetd.process)
      (this.favoured = this.qnetd.process).favour();
    return snapshot;
  }

  async group(): Promise<GroupSnapshot | undefined> {
    return (await this.snapshot())?.group;
  }

  /** By its own account. */
  async isOwner(): Promise<boolean> {
    const group = await this.group();
    return group?.owner === this.address && group.ready;
  }

  async recordSenders(): Promise<void> {
    await this.host.run(["nft", "-f", "-"], { input: SENDERS_TABLE });
  }

  /** The addresses that have sent something to its port since the last `recordSenders`. */
  async senders(): Promise<string[]> {
    const listing = await this.host.run(["nft", "list", "set", "ip", "senders", "seen"]);
    return listing.match(/\d+(\.\d+){3}/g) ?? [];
  }

  /** The far ends of the connections to its port, as ADDRESS:PORT. */
  async callers(): Promise<string[]> {
    const sockets = await this.host.run([
      "ss",
      "-Htn",
      "state",
      "established",
      `sport ${VOTE_PORT}`,
    ]);
    const ends = sockets.matchAll(/([\d.]+)\]?(:\d+) *$/gm);
    return [...ends].map(([, address, port]) => `${address}${port}`);
  }
}
