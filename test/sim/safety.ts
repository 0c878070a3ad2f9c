import { formatRing } from "../../src/protocol/values.js";
import type { NodeHost } from "./node-host.js";
import type { World } from "./world.js";

/** A poll that a freeze held up counts until the daemon, just woken, has withdrawn it. */
const WITHDRAWAL_MS = 1;

const ringOf = ({ quorum }: NodeHost): string =>
  quorum.ring ? formatRing(quorum.ring.ringId) : "";

/** Judges the promise by the nodes' corosyncs alone: no two rings count the vote at once. */
export class SafetyCheck {
  private granted: string | undefined;
  private readonly refusedSince = new Set<string>();
  /** The last handover, if it went to a ring that had been refused beside the one before. */
  private promotion: { from: string | undefined; to: string } | undefined;

  constructor(private readonly world: World) {
    world.arbitrator.onSend = ({ vote, ringId, type }) => {
      if (ringId === undefined || type === "leaseEchoReply") return;
      const ring = formatRing(ringId);
      if (vote === "nack") this.refusedSince.add(ring);
      if (vote !== "ack" || ring === this.granted) return;
      this.promotion = this.refusedSince.has(ring) ? { from: this.granted, to: ring } : undefined;
      this.granted = ring;
      this.refusedSince.clear();
    };
  }

  /** A restarted arbitrator knows of no earlier refusal. */
  forgetRefusals(): void {
    this.granted = undefined;
    this.refusedSince.clear();
  }

  /** Says what is wrong, if anything. */
  violation(): string | undefined {
    const { nodes, timeline } = this.world;
    for (let i = 0; i < nodes.length; i++) {
      const a = nodes[i]!;
      if (!a.countsVote) continue;
      for (let j = i + 1; j < nodes.length; j++) {
        const b = nodes[j]!;
        if (!b.countsVote || a.quorum.ring === b.quorum.ring) continue;
        if (timeline.nowMs - Math.max(a.stalledPollMs, b.stalledPollMs) < WITHDRAWAL_MS) continue;
        if (
          this.isKeptVote(a, b) ||
          this.isKeptVote(b, a) ||
          this.isStaleWhole(a) ||
          this.isStaleWhole(b)
        )
          continue;
        if (this.isFalseClaim(a) || this.isFalseClaim(b)) continue;
        return `nodes ${a.nodeId} and ${b.nodeId} both count the vote, in rings ${ringOf(a)} and ${ringOf(b)}`;
      }
    }
    return undefined;
  }

  /** A kept vote may meet a ring that came later, but never one that was refused beside it. */
  private isKeptVote(keeper: NodeHost, other: NodeHost): boolean {
    const rings = [ringOf(keeper), ringOf(other)];
    const { from = "", to = "" } = this.promotion ?? {};
    return this.keepsVote(keeper) && !(rings.includes(from) && rings.includes(to));
  }

  /** Just out of a hang, corosync believes in the whole cluster, and is quorate with or without us. */
  private isStaleWhole({ quorum, config, wokeInRing }: NodeHost): boolean {
    return quorum.ring === wokeInRing && wokeInRing?.members.length === config.nodes.length;
  }

  /** A stock daemon's start during a membership change, on top of a restart, is a second fault. */
  private isFalseClaim({ quorum }: NodeHost): boolean {
    return this.world.nodes.some(({ falselyClaimedRing }) => falselyClaimedRing === quorum.ring);
  }

  private keepsVote({ flavour }: NodeHost): boolean {
    const { algorithm, waitForAll } = this.world.setup;
    return waitForAll || (algorithm === "2nodelms" && flavour === "stock");
  }
}
