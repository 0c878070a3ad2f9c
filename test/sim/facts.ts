/** What is so in a world at one moment. It is read off the faults and the wire, never the cores. */
import { sameRing } from "../../src/protocol/values.js";
import { sameNodes } from "../../src/qdevice/core/link/reporter.js";
import type { Excuses } from "./group/troubles.js";
import type { NodeHost } from "./node-host.js";
import { defaultReformMs, SPARE_NODE_ID } from "./setup.js";
import type { World } from "./world.js";

/** A set of nodes, with one bit for each by its place in the world. */
export type NodeSet = number;
/** Stands for a node that is configured but never runs. */
const ABSENT_NODE: NodeSet = 1 << 30;

/** A stock node's hold, and stock's own wait for a silent node. */
const STOCK_HOLD_TIMEOUTS = 1.84;
const STOCK_SILENCE_TIMEOUTS = 1.2;
/** In units of token plus consensus. */
const RECOUNT_REFORMS = 1.1;
const SHORT_HOLD_REFORMS = 0.9;
const SHORT_HOLD_MS_MIN = 1500;
const SLACK_MS_MIN = 250;
/** A stock node misses two heartbeats, sleeps, and may then dial the lost member for 0.8 T. */
const RETURN_TIMEOUTS = { stock: 2.85, castvote: 1 };

export class Facts {
  readonly atMs: number;
  /** Sent an ACK, and not known to have let it go. */
  mayHold: NodeSet = 0;
  /** Out of touch with such a vote. */
  silentHolders: NodeSet = 0;
  /** Those of them that are within the hold of a vote that their ring needed, or did not need. */
  held: NodeSet = 0;
  heldSpare: NodeSet = 0;
  /** Those of them that may keep the vote without the arbitrator. */
  keepers: NodeSet = 0;
  /** Silent on an open connection for less time than stock allows, or just out of a hang. */
  awaited: NodeSet = 0;
  /** Those that a restarted arbitrator has to presume to hold the vote. */
  presumed: NodeSet = 0;
  /** Refused in their present ring, and those of them that had it there beside a silent holder. */
  refused: NodeSet = 0;
  deposed: NodeSet = 0;
  /** Out of touch for as long as a lease is sure to last, or only just back from that. */
  cutOff: NodeSet = 0;
  /** Out of touch since before they had the vote in their present ring, or only just back. */
  stranded: NodeSet = 0;
  /** Their corosync cannot go on: it waits for the poll of a silent node, or its ring is broken. */
  stuck: NodeSet = 0;
  slow: NodeSet = 0;
  /** Running the heuristics that their next report waits for. */
  inHeuristics: NodeSet = 0;
  /** Counting the vote in a completed ring. */
  counting: NodeSet = 0;
  /** Paused in a ring that is quorate without the vote. */
  pausedSpare: NodeSet = 0;
  /** Running, and with no connection that the arbitrator has accepted. */
  unconnected: NodeSet = 0;
  stoppedStock: NodeSet = 0;
  stock: NodeSet = 0;
  lossBroughtBack: NodeSet = 0;
  unlisted: NodeSet = 0;
  /** Last seen by the arbitrator in a ring that needs no vote. */
  selfSufficient: NodeSet = 0;
  listsDiffer = false;
  listsAbsentNode = false;
  readonly arbitratorIsNew: boolean;
  readonly shortestTimeoutMs: number;
  /** Set if the arbitrator is a group. */
  readonly group: Excuses | undefined;
  /** Those that have had the vote in their present ring. */
  hadVoteInRing: NodeSet = 0;
  /** No node has had a fault or a repair for longer than any hold lasts. */
  readonly nodesAreUndisturbed: boolean;

  /** `lastSide` has the nodes that were last at work. */
  constructor(
    world: World,
    readonly lastSide: NodeSet,
  ) {
    const { nodes, timeline, arbitration } = world;
    this.atMs = timeline.nowMs;
    let timeoutMs = 0;
    let listed: NodeHost | undefined;
    for (let index = 0; index < nodes.length; index++) {
      const node = nodes[index]!;
      this.noteTouch(node, 1 << index);
      this.noteVote(node, 1 << index);
      timeoutMs = Math.max(timeoutMs, node.longestTimeoutMs);
      if (!node.daemon.process.alive) continue;
      if (!nodes.every((other) => other.lists(node))) this.unlisted |= 1 << index;
      this.listsAbsentNode ||= node.lists({ nodeId: SPARE_NODE_ID });
      listed ??= node;
      this.listsDiffer ||=
        node.config !== listed.config && !sameNodes(node.config.nodes, listed.config.nodes);
    }
    const shared = nodes.filter(({ config }) => config.nodes.length > 2);
    const doubtMs = STOCK_HOLD_TIMEOUTS * timeoutMs + Math.max(0, ...shared.map(recountMs));
    this.arbitratorIsNew = this.atMs < arbitration.startedMs + doubtMs;
    this.presume(world, doubtMs);
    this.shortestTimeoutMs = Math.min(...nodes.map(({ config }) => config.timeoutMs));
    this.group = world.groupHost?.troubles.excuses(Math.max(...nodes.map(returnMs)));
    this.nodesAreUndisturbed = this.atMs > world.nodesDisturbedMs + doubtMs + world.setup.reformMs;
    // A longer timeout lengthens the doubt, also over a cluster that had been forgotten.
    if (this.arbitratorIsNew && timeoutMs > world.setup.timeoutMs) {
      nodes.forEach((node, index) => (this.presumed |= node.isConnected ? 0 : 1 << index));
    }
  }

  private noteTouch(node: NodeHost, bit: NodeSet): void {
    const { contact, outage, quorum, daemon, world } = node;
    const { isConnected } = node;
    if (outage.isRecent && outage.outlastedLease) this.cutOff |= bit;
    if (outage.isRecent && outage.hadVoteIn !== quorum.ring) this.stranded |= bit;
    if (node.up.isSlow || node.down.isSlow) this.slow |= bit;
    const owesReport = !sameRing(contact.reportedRing, quorum.ring?.ringId);
    if (owesReport && node.heuristicsEndMs > this.atMs) this.inHeuristics |= bit;
    if (daemon.process.running && !isConnected) this.unconnected |= bit;
    if (node.stoppedCleanly && node.flavour === "stock") this.stoppedStock |= bit;
    const silentMs = this.atMs - contact.heardMs;
    const silent = contact.joinedOver !== undefined && !(isConnected && node.isInTouch);
    const patienceMs = Math.max(
      STOCK_SILENCE_TIMEOUTS * node.longestTimeoutMs,
      contact.askedMs.full,
    );
    if (silent && silentMs < patienceMs) this.awaited |= bit;
    if (node.wokeInRing === quorum.ring && world.totem.isBroken(node)) this.awaited |= bit;
    if (!node.corosync.running) return;
    if (quorum.changing && node.voteIsSpare) this.pausedSpare |= bit;
    // A castvote node that knows that it has no connection can end the change, as stock does.
    const knows = node.flavour === "castvote" && daemon.process.running && !daemon.endpoint;
    const unheard = !(node.isInTouch && isConnected) && !knows;
    const broken = world.totem.isBroken(node);
    if (quorum.changing ? unheard || broken : broken && quorum.countsVote) this.stuck |= bit;
  }

  private noteVote(node: NodeHost, bit: NodeSet): void {
    const { contact, flavour, quorum } = node;
    if (quorum.lossBroughtBack) this.lossBroughtBack |= bit;
    if (flavour === "stock") this.stock |= bit;
    if (node.countedVoteIn === quorum.ring) this.hadVoteInRing |= bit;
    if (contact.grantedRingSize >= quorum.info.quorum) this.selfSufficient |= bit;
    if (node.countsVote) this.counting |= bit;
    if (sameRing(contact.refusedIn, quorum.ring?.ringId)) {
      this.refused |= bit;
      if (contact.deposedEarly) this.deposed |= bit;
    }
    if (this.atMs < contact.letGoUnprovenMs + recountMs(node)) this.held |= bit;
    if (!contact.mayHold) return;
    this.mayHold |= bit;
    if (node.isInTouch && node.isConnected) return;
    this.silentHolders |= bit;
    const spare = holdsSpareVote(node);
    if (this.atMs < contact.heardMs + holdMs(node, spare))
      this[spare ? "heldSpare" : "held"] |= bit;
    // A castvote node with a spare vote is waited for no longer than its short hold.
    if (spare && flavour === "castvote" && !(this.unconnected & bit)) this.awaited &= ~bit;
    const { algorithm, keepsVote } = node.config;
    if (flavour === "stock" ? algorithm !== "ffsplit" : keepsVote) this.keepers |= bit;
  }

  /** Once a part of the cluster has been given the vote, only its own members are in doubt. */
  private presume({ nodes, arbitration: { chosenRing, startedMs } }: World, doubtMs: number): void {
    nodes.forEach((node, index) => {
      const { accountedFor, heardMs } = node.contact;
      if (accountedFor || this.atMs > Math.max(startedMs, heardMs) + doubtMs) return;
      if (node.isConnected && node.isInTouch) return;
      if (chosenRing?.members.includes(node.nodeId) ?? true) this.presumed |= 1 << index;
    });
    if (this.arbitratorIsNew && this.listsAbsentNode && !chosenRing) this.presumed |= ABSENT_NODE;
  }
}

/** How long a node may take to notice that a member is gone, and to join over another. */
function returnMs({ flavour, longestTimeoutMs, heuristicsMs }: NodeHost): number {
  return RETURN_TIMEOUTS[flavour] * longestTimeoutMs + heuristicsMs;
}

/** A broken ring of several nodes counts late. A stock node does not say what its token is. */
function recountMs({ flavour, config, world }: NodeHost): number {
  const assumedMs = flavour === "stock" ? defaultReformMs(config.nodes.length) : 0;
  return RECOUNT_REFORMS * Math.max(world.setup.reformMs, assumedMs);
}

/** How long rule 1 may need the vote held after the last word of a node. */
function holdMs(node: NodeHost, spare: boolean): number {
  const { grantedTimeoutMs: timeoutMs, grantedRingSize, askedMs } = node.contact;
  const stock = node.flavour === "stock";
  const withSlack = (ms: number): number => ms + Math.max(SLACK_MS_MIN, ms / 10);
  if (spare && stock) return STOCK_SILENCE_TIMEOUTS * timeoutMs;
  if (spare) {
    const shortMs = Math.max(SHORT_HOLD_REFORMS * node.world.setup.reformMs, SHORT_HOLD_MS_MIN);
    return Math.max(withSlack(Math.min(timeoutMs, shortMs)), askedMs.short);
  }
  const countsMs = stock ? STOCK_HOLD_TIMEOUTS * timeoutMs : withSlack(timeoutMs);
  return Math.max(countsMs, askedMs.full) + (grantedRingSize > 1 ? recountMs(node) : 0);
}

/** A vote that was gained lately can be brought back, so it does not pass for spare. */
function holdsSpareVote({ contact, config, flavour, world }: NodeHost): boolean {
  const whole = contact.grantedRingSize >= config.nodes.length;
  const settledMs = Math.max(world.setup.reformMs, contact.grantedTimeoutMs);
  return contact.heardMs - contact.spareSinceMs > settledMs && (whole || flavour === "castvote");
}
