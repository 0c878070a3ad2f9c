import type { NodeNames } from "../../../pure/node-names.js";
import { sameRing, type RingId } from "../../../protocol/values.js";
import { listKeyOf, type Side } from "./agreement.js";
import type { Contender, Contest } from "./algorithms/algorithm.js";
import { ALGORITHM_BY_NAME } from "./algorithms/index.js";
import { scoreOf } from "./algorithms/ranking.js";
import type { Decision } from "./decision.js";
import {
  explainChoice,
  explainDifferentLists,
  explainKeptVote,
  explainOtherList,
  REMOVED,
} from "./explain.js";
import type { Member } from "./member.js";
import { QuorateSide } from "./quorate-side.js";

export interface ContendingSide extends Contender, Side {
  /** Lost nodes that may be keeping the vote from it. */
  readonly keepersBarring: readonly number[];
}

type Ruling = Pick<Decision, "rule" | "grounds">;

interface SideResult {
  readonly ringId: RingId;
  readonly voters: number;
  readonly connected: number;
  readonly score: number;
  readonly won: boolean;
}

function sameResults(before: readonly SideResult[], now: readonly SideResult[]): boolean {
  const isUnchanged = (a: SideResult): boolean =>
    before.some(
      (b) =>
        sameRing(a.ringId, b.ringId) &&
        a.voters === b.voters &&
        a.connected === b.connected &&
        a.score === b.score &&
        a.won === b.won,
    );
  return before.length === now.length && now.every(isUnchanged);
}

function leavesOut(list: readonly number[], { members }: Side): boolean {
  return !members.some((nodeId) => list.includes(nodeId));
}

function listOf({ reporters }: Side): readonly number[] {
  return reporters[0]?.config?.ids ?? [];
}

/** A list that has none of `knownIds` may have other ids than corosync, and shows nothing. */
function knowsOfRemoval(side: Side, knownIds: ReadonlySet<number>): boolean {
  return leavesOut(listOf(side), side) && listOf(side).some((nodeId) => knownIds.has(nodeId));
}

/** The side still lists the last winner, whose own list no longer has it. */
function missedRemoval(side: Side, lastWinner: Side | undefined): boolean {
  if (lastWinner === undefined || leavesOut(listOf(side), lastWinner)) return false;
  return leavesOut(listOf(lastWinner), side) && !leavesOut(listOf(lastWinner), lastWinner);
}

/** A side that waits for all nodes could not use the vote, and one with another list may be stale. */
function mayDisplace(side: ContendingSide, working: ContendingSide): boolean {
  if (side.holdsVote) return true;
  return listKeyOf(side) === listKeyOf(working) && !side.reporters.every((m) => m.waitsForAll);
}

/** Says who should win: it leaves out the sides that must not, and the algorithm ranks the rest. */
export class Selection {
  private readonly quorateSide = new QuorateSide();
  private lastWinner: Side | undefined;
  /** A win makes its side the active one, which must not rewrite why it won. */
  private lastContest: (Ruling & { configured: number; results: SideResult[] }) | undefined;

  /** Whether a side was last left out because another is quorate without the vote. */
  get barsRival(): boolean {
    return this.quorateSide.hasRival;
  }

  /** `knownIds` are of nodes that are connected, or had the vote last. */
  choose(
    contenders: readonly ContendingSide[],
    knownIds: ReadonlySet<number>,
    configured: readonly number[],
    { who }: Member,
    names: NodeNames,
  ): Ruling & { winners: ContendingSide[] } {
    const algorithm = ALGORITHM_BY_NAME[who.algorithm];
    const staying = contenders.filter((side) => !knowsOfRemoval(side, knownIds));
    if (staying.length === 0) return { winners: [], rule: "otherList", grounds: REMOVED };
    const unrivalled = this.quorateSide.withoutRivals(staying, algorithm);
    if (unrivalled.length === 0) {
      const grounds = explainOtherList([...this.quorateSide.members], names);
      return { winners: [], rule: "otherList", grounds };
    }
    const listed = unrivalled.filter((side) => !missedRemoval(side, this.lastWinner));
    if (listed.length === 0) return { winners: [], rule: "otherList", grounds: REMOVED };
    const unbarred = listed.filter(({ keepersBarring }) => keepersBarring.length === 0);
    if (unbarred.length === 0) {
      const keepers = new Set(listed.flatMap(({ keepersBarring }) => keepersBarring));
      return { winners: [], rule: "keptVote", grounds: explainKeptVote([...keepers], names) };
    }

    const reporters = contenders.flatMap((side) => side.reporters);
    const rules = { keepActive: reporters.every((m) => m.keepActive), tieBreaker: who.tieBreaker };
    const working = unbarred.find(({ holdsVote }) => holdsVote);
    const guarded = working && algorithm.choose({ sides: [working], ...rules }).winners.length > 0;
    const sides = guarded ? unbarred.filter((side) => mayDisplace(side, working)) : unbarred;
    const contest: Contest = { sides, ...rules };
    const choice = algorithm.choose(contest);
    const winners = sides.filter((side) => choice.winners.includes(side));
    this.lastWinner = winners[0] ?? this.lastWinner;

    const results = unbarred.map((side): SideResult => ({
      ringId: side.ringId,
      voters: side.voters.length,
      connected: side.reporters.length,
      score: scoreOf(side.voters),
      won: winners.includes(side),
    }));
    let last = this.lastContest;
    if (last?.configured !== configured.length || !sameResults(last.results, results)) {
      const grounds = explainChoice(choice, contest, names);
      last = { configured: configured.length, results, rule: choice.rule, grounds };
      this.lastContest = last;
    }
    return {
      winners,
      rule: last.rule,
      grounds: last.grounds + explainDifferentLists(reporters, names),
    };
  }
}
