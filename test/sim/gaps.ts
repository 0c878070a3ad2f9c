import { sameRing } from "../../src/protocol/values.js";
import { sameNodes } from "../../src/qdevice/core/link/reporter.js";
import type { NodeHost } from "./node-host.js";
import { SPARE_NODE_ID } from "./setup.js";
import type { World } from "./world.js";

export const SAMPLE_MS = 200;

/** A set of nodes, with one bit for each by its place in the world. */
export type NodeSet = number;
/** Stands for a node that is configured but never runs. */
const ABSENT_NODE: NodeSet = 1 << 30;

/** The state of the world at one moment, as far as an exception to rule 2 may depend on it. */
export interface Facts {
  readonly atMs: number;
  /** The nodes that were last at work. */
  readonly lastSide: NodeSet;
  readonly mayHold: NodeSet;
  /** Out of touch, and within the hold of a vote that their ring needed, or did not need. */
  readonly held: NodeSet;
  readonly heldSpare: NodeSet;
  /** Out of touch, with a vote that they may keep without the arbitrator. */
  readonly keepers: NodeSet;
  /** Refused in their present ring. */
  readonly refused: NodeSet;
  /** Out of touch for as long as a lease is sure to last, or only just back from that. */
  readonly cutOff: NodeSet;
  /** On a slow path to the arbitrator. */
  readonly slow: NodeSet;
  /** Those that a restarted arbitrator has to presume to hold the vote. */
  readonly presumed: NodeSet;
}

/** A moment at which no node is at work. */
export interface Sample extends Facts {
  /** For each node, the moment at which it last lost quorum. */
  readonly losses: readonly (Facts | undefined)[];
  /** The likely cause, in words, by which failures are sorted. */
  readonly suspect: string;
}

/** A lease has 0.8 T left just before an echo, less the time to connect again. */
const LEASE_SURE_TIMEOUTS = 0.7;
/** A stock node's hold, and stock's own wait for a silent node. */
const STOCK_HOLD_TIMEOUTS = 1.84;
const STOCK_SILENCE_TIMEOUTS = 1.2;
/** A stock node sleeps for up to 0.45 T, and tries again only every 0.8 T. */
const STOCK_RECONNECT_TIMEOUTS = 1.25;
const RECONNECT_MS = 1000;

/** How long rule 1 may need the vote held after the last word of a node. */
function holdMs({ contact, flavour, world }: NodeHost, spare: boolean): number {
  const { grantedTimeoutMs: timeoutMs, grantedRingSize } = contact;
  const { reformMs } = world.setup;
  const slackMs = Math.max(250, timeoutMs / 10);
  if (spare && flavour === "castvote") return Math.min(timeoutMs, reformMs) + slackMs;
  if (spare) return STOCK_SILENCE_TIMEOUTS * timeoutMs;
  const countsMs = flavour === "stock" ? STOCK_HOLD_TIMEOUTS * timeoutMs : timeoutMs + slackMs;
  return countsMs + (grantedRingSize > 1 ? reformMs : 0);
}

/** A vote that was gained lately can be brought back, so it does not pass for spare. */
function holdsSpareVote({ contact, config, flavour, world }: NodeHost): boolean {
  const whole = contact.grantedRingSize >= config.nodes.length;
  const settled = contact.heardMs - contact.spareSinceMs > world.setup.reformMs;
  return settled && (whole || flavour === "castvote");
}

/** Records the times at which no side of a world is at work, for a comparison with stock. */
export class Gaps {
  readonly samples: Sample[] = [];
  private lastSide: NodeSet = 0;
  private counted: NodeSet = 0;
  private losses: (Facts | undefined)[] = [];
  /** When each node's latest time out of touch began, and when it ended. */
  private readonly outages: { sinceMs: number; untilMs: number }[];
  private ticking = false;

  constructor(private readonly world: World) {
    this.outages = world.nodes.map(() => ({ sinceMs: -Infinity, untilMs: -Infinity }));
  }

  /** To be called after every fault, repair and change of quorum. */
  review(): void {
    const { nodes, timeline } = this.world;
    let atWork = 0;
    let anyOut = false;
    nodes.forEach((node, index) => {
      const outage = this.outages[index]!;
      if (node.isInTouch) outage.untilMs = Math.min(outage.untilMs, timeline.nowMs);
      else {
        // One outage runs into the next if the node has had no time to renew its lease.
        if (timeline.nowMs > outage.untilMs + this.reconnectMs(node))
          outage.sinceMs = timeline.nowMs;
        outage.untilMs = Infinity;
        anyOut = true;
      }
      if (node.atWork) atWork |= 1 << index;
    });
    this.lastSide = atWork || this.lastSide;
    if (this.world.setup.waitForAll) this.noteLosses();
    if (this.ticking || (atWork !== 0 && !anyOut)) return;
    this.ticking = true;
    timeline.after(SAMPLE_MS, this.tick);
  }

  private readonly tick = (): void => {
    this.ticking = false;
    this.review();
    if (this.world.nodes.some((node) => node.atWork)) return;
    this.samples.push({ ...this.facts(), losses: this.losses, suspect: this.suspect() });
  };

  private noteLosses(): void {
    const counted = this.setOf(({ quorum }) => quorum.info.quorate);
    const lost = this.counted & ~counted;
    this.counted = counted;
    if (lost === 0) return;
    const facts = this.facts();
    this.losses = this.world.nodes.map((_node, at) => (lost & (1 << at) ? facts : this.losses[at]));
  }

  private reconnectMs({ flavour, config, heuristicsMs }: NodeHost): number {
    const stockMs = STOCK_RECONNECT_TIMEOUTS * config.timeoutMs;
    return (flavour === "stock" ? stockMs : RECONNECT_MS) + heuristicsMs;
  }

  private setOf(has: (node: NodeHost) => boolean): NodeSet {
    return this.world.nodes.reduce((set, node, index) => (has(node) ? set | (1 << index) : set), 0);
  }

  private facts(): Facts {
    const { nodes, timeline, setup } = this.world;
    const atMs = timeline.nowMs;
    const { lastSide } = this;
    const sets = { mayHold: 0, held: 0, heldSpare: 0, keepers: 0, refused: 0, cutOff: 0, slow: 0 };
    nodes.forEach((node, index) => {
      const { contact, config, flavour } = node;
      const { sinceMs, untilMs } = this.outages[index]!;
      const bit = 1 << index;
      const outMs = Math.min(atMs, untilMs) - sinceMs;
      const lapsed = outMs >= LEASE_SURE_TIMEOUTS * config.timeoutMs;
      if (lapsed && atMs < untilMs + this.reconnectMs(node)) sets.cutOff |= bit;
      if (node.up.isSlow || node.down.isSlow) sets.slow |= bit;
      if (sameRing(contact.refusedIn, node.quorum.ring?.ringId)) sets.refused |= bit;
      if (!contact.mayHold) return;
      sets.mayHold |= bit;
      if (untilMs <= atMs && contact.joined) return;
      const spare = holdsSpareVote(node);
      if (atMs < contact.heardMs + holdMs(node, spare)) sets[spare ? "heldSpare" : "held"] |= bit;
      if (flavour === "stock" ? setup.algorithm !== "ffsplit" : setup.waitForAll)
        sets.keepers |= bit;
    });
    return { atMs, lastSide, presumed: this.presumed(), ...sets };
  }

  /** A restart's doubt ends with the first vote that goes to a part of the cluster. */
  private presumed(): NodeSet {
    const { arbitrator, nodes, timeline, setup } = this.world;
    const timeoutMs = Math.max(...nodes.map(({ config }) => config.timeoutMs));
    const longestMs = STOCK_HOLD_TIMEOUTS * timeoutMs + (nodes.length > 2 ? setup.reformMs : 0);
    if (arbitrator.hasChosenSide || timeline.nowMs > arbitrator.startedMs + longestMs) return 0;
    const absent = nodes.some((node) => node.lists({ nodeId: SPARE_NODE_ID })) ? ABSENT_NODE : 0;
    return (
      absent |
      this.setOf((node) => !node.contact.accountedFor && !(node.contact.joined && node.isInTouch))
    );
  }

  private suspect(): string {
    const { nodes, arbitrator, timeline } = this.world;
    const connected = nodes.filter(({ daemon }) => daemon.process.alive);
    const isRecent = (atMs: number, node: NodeHost): boolean =>
      timeline.nowMs - atMs < 3 * node.config.timeoutMs;
    if (connected.some((node) => !node.listsItself)) return "a node is missing from its own list";
    const [first] = connected;
    if (connected.some(({ config }) => !sameNodes(config.nodes, first!.config.nodes))) {
      return "node lists differ";
    }
    const silent = nodes.find(
      (node) => node.contact.mayHold && !node.isInTouch && isRecent(node.contact.heardMs, node),
    );
    if (silent) {
      const vote = silent.contact.spareSinceMs < Infinity ? "spare" : "needed";
      return `a ${silent.flavour} node with a ${vote} vote is silent`;
    }
    const stopped = nodes.find(
      (node) => node.stoppedCleanly && isRecent(node.contact.heardMs, node),
    );
    if (stopped?.flavour === "stock") return "a stock node has stopped cleanly";
    if (arbitrator.isNew(nodes[0]!.config)) return "the arbitrator has restarted";
    return nodes.every((node) => node.isInTouch || node.stoppedCleanly)
      ? "every node is in touch"
      : "a node without the vote is silent";
  }
}
