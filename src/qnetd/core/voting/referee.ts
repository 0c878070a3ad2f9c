import type { NodeNames } from "../../../pure/node-names.js";
import { sameRing, type RingId } from "../../../protocol/values.js";
import { findAgreement, listedCountOf, sideOf, type Side } from "./agreement.js";
import type { Algorithm, Voter } from "./algorithms/algorithm.js";
import { ALGORITHM_BY_NAME } from "./algorithms/index.js";
import { unsettled, type Decision, type Obstacle } from "./decision.js";
import type { Hold } from "./hold.js";
import type { Holds } from "./holds.js";
import type { Member } from "./member.js";
import { Selection, type ContendingSide } from "./selection.js";

function algorithmOf(member: Member): Algorithm {
  return ALGORITHM_BY_NAME[member.who.algorithm];
}

function keepsVote(member: Member): boolean {
  return member.who.lease?.keepsVote ?? algorithmOf(member).stockKeepsVote;
}

function unionOf(sides: readonly Side[]): Omit<Side, "ringId"> {
  return {
    members: sides.flatMap(({ members }) => members),
    reporters: sides.flatMap(({ reporters }) => reporters),
  };
}

/**
 * Turns one cluster's reports into verdicts. `Selection` says who should win; this class
 * keeps the handover rule: no ACK goes to a side while a node outside it may hold the vote.
 */
export class Referee {
  /** The side that last had the vote. */
  private active: readonly number[] = [];
  private readonly selection = new Selection();
  /** The ring in which each node was last refused. */
  private readonly refusedIn = new Map<number, RingId>();

  constructor(
    private readonly holds: Holds,
    private readonly members: ReadonlyMap<number, Member>,
  ) {}

  /** Whether a refused node must stay refused when it returns, as a lost one may be quorate. */
  get barsRefusedNodes(): boolean {
    return (this.refusedIn.size > 0 && this.holds.hasLostKeepers) || this.selection.barsRival;
  }

  /** Sets each member's verdict. `claimant` has just said that it still has the vote. */
  decide(nowMs: number, claimant: Member | undefined, names: NodeNames): Decision {
    // A connected node's hold ends only on a wake, when all that it has sent has been read.
    this.holds.expire(nowMs, this.members);
    if (claimant) this.honourClaim(claimant, nowMs);
    const agreement = findAgreement(this.members, this.holds.isPresuming(nowMs), nowMs, names);
    if (!agreement.agreed) return unsettled(agreement.why);
    const { sides, configured, sample } = agreement;
    const contenders = sides.map((side) => this.contenderOf(side));
    const knownIds = new Set([...this.active, ...this.members.keys()]);
    const { winners, rule, grounds } = this.selection.choose(
      contenders,
      knownIds,
      configured,
      sample,
      names,
    );
    const contested = this.active.some((nodeId) => this.holds.get(nodeId)?.ringId !== undefined);
    const [side] = winners;
    // While the winner must wait for a lost node anyway, those who have the vote go on working.
    const lost = side && rule !== "test" ? this.lostHolders(side, configured, nowMs) : [];
    for (const contender of contenders) {
      const won = winners.includes(contender);
      for (const member of contender.reporters) {
        if (contender.holdsVote || !contested) member.newcomer = false;
        if (!won && (member.verdict !== "ack" || lost.length === 0)) this.refuse(member);
      }
    }
    for (const nodeId of this.refusedIn.keys())
      if (!configured.includes(nodeId)) this.refusedIn.delete(nodeId);

    if (side === undefined) return { state: "withheld", rule, winner: [], grounds, obstacles: [] };
    const { members: winner, reporters } = winners.length === 1 ? side : unionOf(winners);
    const unserved = reporters.filter(({ verdict }) => verdict !== "ack");
    const exclusive = unserved.length > 0 && rule !== "test";
    const isAwaited = ({ nodeId }: Obstacle): boolean =>
      lost.length === 0 || this.members.get(nodeId)?.verdict !== "ack";
    const obstacles = exclusive ? this.obstaclesTo(side, configured, nowMs).filter(isAwaited) : [];
    if (obstacles.length > 0) {
      // What is left of the working side stays the working side, even if a lost node returns now.
      if (side.hadVote) this.active = this.active.filter((id) => side.members.includes(id));
      return { state: "waiting", rule, winner, grounds, obstacles };
    }
    this.active = winner;
    for (const member of unserved) this.grant(member, nowMs);
    return { state: "granted", rule, winner, grounds, obstacles };
  }

  /** Renews a vote that a node says it still has, without waiting for the other nodes. */
  private honourClaim(member: Member, nowMs: number): void {
    const side = sideOf(member);
    if (member.verdict === "ack" || !this.holds.allowsClaim(side)) return;
    this.active = side.members;
    this.grant(member, nowMs);
  }

  private contenderOf(side: Side): ContendingSide {
    const wereActive = side.members.filter((nodeId) => this.active.includes(nodeId));
    const holdsVote = wereActive.some((nodeId) => this.holds.get(nodeId)?.ringId !== undefined);
    const voters = side.reporters.map(({ who, heuristics, newcomer }): Voter => ({
      nodeId: who.nodeId,
      heuristics,
      newcomer,
    }));
    // As under stock, the loss of one node's path or daemon does not cost its peers the vote.
    const reporting = new Set(voters.map(({ nodeId }) => nodeId));
    for (const nodeId of holdsVote ? side.members : []) {
      const away = reporting.has(nodeId) ? undefined : this.holds.lastOf(nodeId);
      if (away === undefined || !sameRing(away.ringId, side.ringId)) continue;
      voters.push({
        nodeId,
        heuristics: away.heuristics ?? voters[0]?.heuristics,
        newcomer: false,
        away: true,
      });
    }
    const { ringId, members, reporters } = side;
    return {
      ringId,
      members,
      reporters,
      listedCount: listedCountOf(side),
      voters,
      hadVote: wereActive.length > 0,
      holdsVote,
      keepersBarring: this.keepersBarring(side),
    };
  }

  /** Lost nodes that may be keeping the vote in the very split in which `side` was refused. */
  private keepersBarring(side: Side): number[] {
    const wasRefused = side.members.some((id) => sameRing(this.refusedIn.get(id), side.ringId));
    return wasRefused ? this.holds.keepersOutside(side) : [];
  }

  private lostHolders(side: Side, configured: readonly number[], nowMs: number): Hold[] {
    const outside = this.holds.outside(side, configured, nowMs);
    return outside.filter(({ nodeId, withdrawn }) => !withdrawn && !this.members.has(nodeId));
  }

  private obstaclesTo(side: Side, configured: readonly number[], nowMs: number): Obstacle[] {
    const obstacles = new Map<number, Obstacle>();
    for (const hold of this.holds.outside(side, configured, nowMs)) {
      const { nodeId, ringId, untilMs, withdrawn } = hold;
      const kind = withdrawn ? "nack" : ringId ? "hold" : "restart";
      obstacles.set(nodeId, { nodeId, kind, untilMs });
    }
    for (const [nodeId, member] of this.members) {
      if (!member.nackPending || side.reporters.includes(member)) continue;
      const untilMs = this.holds.get(nodeId)?.untilMs ?? member.heardMs + member.terms.leaseMs;
      obstacles.set(nodeId, { nodeId, kind: "nack", untilMs });
    }
    return [...obstacles.values()];
  }

  private refuse(member: Member): void {
    const { nodeId } = member.who;
    this.refusedIn.set(nodeId, member.ringId);
    this.holds.refused(nodeId);
    if (member.verdict === "nack") return;
    member.verdict = "nack";
    member.verdictUnsent = true;
    // Where stock puts the vote in a reply, only a possible holder is made to acknowledge it.
    member.nackPending =
      algorithmOf(member).answersInline.length === 0 || this.holds.get(nodeId) !== undefined;
  }

  private grant(member: Member, nowMs: number): void {
    this.refusedIn.delete(member.who.nodeId);
    member.newcomer = false;
    member.verdict = "ack";
    member.verdictUnsent = true;
    member.nackPending = false;
    this.holds.granted(member, keepsVote(member), nowMs);
  }
}
