/** All that status remembers, and the verdicts that it draws from that and the core. */
import { arbitrates } from "../../observe/snapshot/group.js";
import type { ClusterSnapshot } from "../../observe/snapshot/snapshot.js";
import { worstFirst, type Finding } from "../../pure/finding.js";
import type { QnetdEvent } from "../core/events.js";
import { isShutOut, type Register } from "../core/register/register.js";
import { checksCertificates, type QnetdSettings } from "../settings.js";
import { ClusterMemory } from "./cluster-memory.js";
import { FindingWatch } from "./finding-watch.js";
import { groupFindings } from "./group-findings.js";
import { OwnFindings, type Surroundings } from "./own-findings.js";
import { Refusals } from "./refusals.js";
import { clusterSnapshot, type ArbitratorView } from "./snapshot.js";

/** How often `pass` is to be called. */
export const PASS_MS = 1000;

/** It has no timer of its own. It reads the core, and changes nothing there. */
export class Recorder {
  memory: ClusterMemory;
  private refusals: Refusals;
  private readonly own: OwnFindings;
  private readonly watch = new FindingWatch(this);
  private nowMs: number;
  /** The term has served nodes, and has lapsed since. */
  private hasLapsed = false;

  constructor(
    public arbitrator: ArbitratorView,
    private readonly settings: QnetdSettings,
    readonly surroundings: Surroundings,
    private readonly publish: (event: QnetdEvent) => void,
    startedMs: number,
  ) {
    this.nowMs = startedMs;
    this.memory = this.newMemory();
    this.refusals = this.newRefusals();
    this.own = new OwnFindings(settings, surroundings, startedMs);
  }

  /** False on a member that is not its group's owner: it has nothing to say of any cluster. */
  get arbitrates(): boolean {
    return arbitrates(this.surroundings.group?.());
  }

  /** For a group's new term, and for the end of one. Alerts about clusters are cleared. */
  renew(arbitrator: ArbitratorView, nowMs: number): void {
    this.arbitrator = arbitrator;
    this.nowMs = nowMs;
    this.hasLapsed = false;
    this.memory = this.newMemory();
    this.refusals = this.newRefusals();
    this.own.awaitClusters(nowMs);
    for (const event of this.watch.abandonClusters()) this.publish(event);
  }

  step(event: QnetdEvent, nowMs: number): void {
    this.nowMs = nowMs;
    if (event.type === "owner") this.hasLapsed = !event.owns && this.memory.names().length > 0;
    if (this.hasLapsed) this.watch.pauseClusters(nowMs);
    this.own.step(event, nowMs);
    this.refusals.step(event, nowMs);
    this.memory.step(event, nowMs);
  }

  pass(nowMs: number): void {
    this.nowMs = nowMs;
    this.memory.trim(nowMs);
    if (this.hasLapsed) this.watch.pauseClusters(nowMs);
    for (const event of this.watch.pass(nowMs)) this.publish(event);
  }

  /** To be called once the revoked nodes have been disconnected. */
  retireRevoked(register: Register, nowMs: number): void {
    for (const { name } of register.records.filter(isShutOut)) {
      this.own.stopAwaiting(name);
      this.memory.retire(name, "revoked", nowMs);
    }
  }

  /** Returns whether there was anything to dismiss. Holds and refused rings are the core's, and stay. */
  dismiss(name: string, nowMs: number): boolean {
    const found = [
      this.memory.retire(name, "dismissed", nowMs),
      this.own.stopAwaiting(name),
      this.refusals.forget(name),
    ];
    return found.includes(true);
  }

  /** Connected, or lost. */
  listed(name: string, nowMs: number): ClusterSnapshot | undefined {
    const record = this.memory.get(name);
    return record && this.memory.isListed(record) ? this.remembered(name, nowMs) : undefined;
  }

  /** Also one that has retired. */
  remembered(name: string, nowMs: number): ClusterSnapshot | undefined {
    const record = this.memory.get(name);
    if (record === undefined) return undefined;
    const named = this.arbitrator.clusters.get(name);
    const cluster = named?.verified === record.verified ? named : undefined;
    const inGroup = this.surroundings.group !== undefined;
    return clusterSnapshot(record, cluster, nowMs, this.memory.shadowed(name), inGroup);
  }

  /** With `only`, those about other clusters are left out. */
  ownFindings(nowMs: number, only?: string): Finding[] {
    const group = this.surroundings.group?.();
    const ofGroup = group ? groupFindings(group, Date.now()) : [];
    return worstFirst([...ofGroup, ...this.localFindings(nowMs, only)]);
  }

  /** A group that loses its owner or etcd has not thereby become able to lose a host. */
  undecidedCodes(): string[] {
    const group = this.surroundings.group?.();
    return group && (group.owner === null || !group.etcd.writable) ? ["cannotLoseHost"] : [];
  }

  /** Those that a group's other members cannot see for themselves. */
  localFindings(nowMs: number, only?: string): Finding[] {
    return worstFirst([
      ...this.own.findings(nowMs, this.arbitrates, only),
      ...this.refusals.findings(nowMs, only),
    ]);
  }

  private newMemory(): ClusterMemory {
    const { arbitrator, settings, publish } = this;
    const touched = (name: string): void => {
      const record = this.memory.get(name);
      if (record) this.watch.touched(name, record.verified, this.nowMs);
      else this.watch.forgotten(name, this.nowMs);
    };
    return new ClusterMemory(arbitrator, checksCertificates(settings), { publish, touched });
  }

  private newRefusals(): Refusals {
    return new Refusals((name, atMs) => {
      const record = this.memory.get(name);
      // Anyone can connect under a name, and that must not hide the refusal of its own nodes.
      const isProven = record?.verified === true || !checksCertificates(this.settings);
      return isProven && record?.isWholeSince(atMs) === true;
    });
  }
}
