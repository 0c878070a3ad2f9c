/** All that status remembers, and the verdicts that it draws from that and the core. */
import type { ClusterSnapshot } from "../../observe/snapshot/snapshot.js";
import { worstFirst, type Finding } from "../../pure/finding.js";
import type { QnetdEvent } from "../core/events.js";
import { isShutOut, type Register } from "../core/register/register.js";
import { checksCertificates, type QnetdSettings } from "../settings.js";
import { ClusterMemory } from "./cluster-memory.js";
import { FindingWatch } from "./finding-watch.js";
import { OwnFindings, type Surroundings } from "./own-findings.js";
import { Refusals } from "./refusals.js";
import { clusterSnapshot, type ArbitratorView } from "./snapshot.js";

/** How often `pass` is to be called. */
export const PASS_MS = 1000;

/** It has no timer of its own. It reads the core, and changes nothing there. */
export class Recorder {
  readonly memory: ClusterMemory;
  private readonly refusals: Refusals;
  private readonly own: OwnFindings;
  private readonly watch = new FindingWatch(this);
  private nowMs: number;

  constructor(
    readonly arbitrator: ArbitratorView,
    settings: QnetdSettings,
    readonly surroundings: Surroundings,
    private readonly publish: (event: QnetdEvent) => void,
    startedMs: number,
  ) {
    this.nowMs = startedMs;
    const touched = (name: string): void => {
      const record = this.memory.get(name);
      if (record) this.watch.touched(name, record.verified, this.nowMs);
      else this.watch.forgotten(name, this.nowMs);
    };
    this.memory = new ClusterMemory(arbitrator, checksCertificates(settings), { publish, touched });
    this.refusals = new Refusals((name, atMs) => {
      const record = this.memory.get(name);
      // Anyone can connect under a name, and that must not hide the refusal of its own nodes.
      const isProven = record?.verified === true || !checksCertificates(settings);
      return isProven && record?.isWholeSince(atMs) === true;
    });
    this.own = new OwnFindings(settings, surroundings, startedMs);
  }

  step(event: QnetdEvent, nowMs: number): void {
    this.nowMs = nowMs;
    this.own.step(event);
    this.refusals.step(event, nowMs);
    this.memory.step(event, nowMs);
  }

  pass(nowMs: number): void {
    this.nowMs = nowMs;
    this.memory.trim(nowMs);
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
    return clusterSnapshot(record, cluster, nowMs, this.memory.shadowed(name));
  }

  /** With `only`, those about other clusters are left out. */
  ownFindings(nowMs: number, only?: string): Finding[] {
    return worstFirst([...this.own.findings(nowMs, only), ...this.refusals.findings(nowMs, only)]);
  }
}
