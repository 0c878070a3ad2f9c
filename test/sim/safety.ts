import { formatRing } from "../../src/protocol/values.js";
import { BRING_BACK_MS } from "../../src/qdevice/core/voting/broken-ring-vote.js";
import type { Finding } from "./finding.js";
import type { NodeHost } from "./node-host.js";
import type { World } from "./world.js";

/** Enough to withdraw a vote that corosync has brought back, and to have that counted. */
const FLICKER_MS_MAX = 10;

const ringOf = ({ quorum }: NodeHost): string =>
  quorum.ring ? formatRing(quorum.ring.ringId) : "";

/** A vote that is spare makes nothing quorate, wherever it lingers. */
const usesVote = (node: NodeHost): boolean => (node.atWork || node.countsVote) && !node.voteIsSpare;

const flickers = ({ broughtBackMs, world }: NodeHost): boolean =>
  world.timeline.nowMs - broughtBackMs < FLICKER_MS_MAX;

function kindOf(a: NodeHost, b: NodeHost): string | undefined {
  const counts = ({ countsVote, quorum }: NodeHost): boolean => countsVote && !quorum.broughtBack;
  if (counts(a) && counts(b)) return "two rings count the vote";
  if (!a.atWork || !b.atWork) return undefined;
  const stale = counts(a) ? b : a;
  // The side that has the vote can be made to wait for a flicker. Two refused sides cannot.
  if (flickers(a) && flickers(b) && !counts(a) && !counts(b)) return undefined;
  if (stale.countsVote || flickers(stale)) return "a vote is brought back beside the winner's";
  return `a ${stale.flavour} node is still quorate on a withdrawn vote`;
}

/** Judges rule 1 by the nodes' corosyncs alone: the vote never makes two rings quorate at once. */
export class SafetyCheck {
  private granted: string | undefined;
  private readonly refusedSince = new Set<string>();
  /** The last handover, if it went to a ring that had been refused beside the one before. */
  private promotion: { from: string | undefined; to: string } | undefined;

  constructor(private readonly world: World) {
    world.arbitration.onSend = ({ vote, ringId, type }) => {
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
  violation(): Finding | undefined {
    const { nodes } = this.world;
    for (let i = 0; i < nodes.length; i++) {
      const a = nodes[i]!;
      if (!usesVote(a)) continue;
      for (let j = i + 1; j < nodes.length; j++) {
        const b = nodes[j]!;
        if (a.quorum.ring === b.quorum.ring || !usesVote(b)) continue;
        const kind = kindOf(a, b);
        // A concession can end without any change in corosync.
        this.world.changed = true;
        if (kind === undefined || this.isConceded(a, b) || this.isConceded(b, a)) continue;
        const detail = `nodes ${a.nodeId} and ${b.nodeId}, in rings ${ringOf(a)} and ${ringOf(b)}`;
        return { kind: `rule 1: ${kind}`, detail };
      }
    }
    return undefined;
  }

  /** The limits that docs/safety.md states. */
  private isConceded(node: NodeHost, other: NodeHost): boolean {
    // Just out of a hang, corosync believes in its old membership and cannot count again.
    if (node.quorum.ring === node.wokeInRing && !node.countsVote) return true;
    // The winner does not wait for a membership change that another node of this ring holds up.
    const heldUpMs = node.broughtBackMs - (node.firstPoll?.atMs ?? Infinity);
    if (flickers(node) && heldUpMs > BRING_BACK_MS - FLICKER_MS_MAX) return true;
    // A daemon that was restarted meanwhile knows of no gain, and ends a change that stood still.
    const changeMs = this.world.setup.reformMs + node.config.syncTimeoutMs;
    const restarted = node.daemonStartedMs > Math.max(0, node.broughtBackMs - changeMs);
    if (flickers(node) && restarted) return true;
    // Nor can a side be made to wait that is still quorate from before, on its broken ring.
    if (flickers(node) && this.world.totem.isBroken(other)) return true;
    return node.hasLateVote || this.isKeptVote(node, other) || this.isFalseClaim(node);
  }

  /** A kept vote may meet a ring that came later, but never one that was refused beside it. */
  private isKeptVote(keeper: NodeHost, other: NodeHost): boolean {
    const rings = [ringOf(keeper), ringOf(other)];
    const { from = "", to = "" } = this.promotion ?? {};
    return this.keepsVote(keeper) && !(rings.includes(from) && rings.includes(to));
  }

  /** A stock daemon's start during a membership change, on top of a restart, is a second fault. */
  private isFalseClaim({ quorum }: NodeHost): boolean {
    return this.world.nodes.some(({ falselyClaimedRing }) => falselyClaimedRing === quorum.ring);
  }

  private keepsVote({ flavour }: NodeHost): boolean {
    const { algorithm, waitForAll } = this.world.setup;
    return algorithm === "lms" ? waitForAll : algorithm === "2nodelms" && flavour === "stock";
  }
}
