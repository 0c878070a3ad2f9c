/** Turns a decision into events, vote infos and the cluster's next wake. */
import { formatRing } from "../../../protocol/values.js";
import type { Asked } from "../agenda.js";
import type { Cluster } from "../clusters/cluster.js";
import type { Outbox } from "../outbox.js";
import type { Decision } from "../voting/decision.js";
import { explainDecision, explainVerdict, winnerFor } from "../voting/explain.js";
import type { Member } from "../voting/member.js";

/** Sends only what has changed. `asked` is about to get its reply. */
export function announce(
  cluster: Cluster,
  decision: Decision,
  asked: Asked | undefined,
  nowMs: number,
  out: Outbox,
): void {
  adopt(cluster, decision, nowMs, out);
  for (const member of cluster.members.values()) {
    const inReply = member === asked?.member && asked.inline;
    if (member.verdictUnsent) tell(cluster, member, inReply, nowMs, out);
  }
  setTimer(cluster, nowMs, out);
}

function adopt(cluster: Cluster, decision: Decision, nowMs: number, out: Outbox): void {
  const changed = !sameDecision(decision, cluster.decision);
  // An obstacle's time may have moved. Otherwise the old copy stays, and the new one dies young.
  if (changed || decision.obstacles.length > 0) cluster.decision = decision;
  if (!changed) return;
  const { state, rule, winner, obstacles } = decision;
  const final = state === "granted" || state === "withheld";
  const sinceMs = cluster.unsettledSinceMs ?? nowMs;
  cluster.unsettledSinceMs = final ? undefined : sinceMs;
  const passing = !final && obstacles.every(({ kind }) => kind === "nack");
  out.emit({
    type: "decision",
    level: passing ? "debug" : state === "withheld" ? "warn" : "notice",
    message: `Cluster "${cluster.name}": ${explainDecision(decision, nowMs, cluster.names)}`,
    cluster: cluster.name,
    state,
    rule,
    winner,
    waitedMs: state === "granted" ? nowMs - sinceMs : undefined,
  });
}

function tell(
  cluster: Cluster,
  member: Member,
  inReply: boolean,
  nowMs: number,
  out: Outbox,
): void {
  const { verdict, ringId, who } = member;
  member.verdictUnsent = false;
  if (verdict === undefined) return;
  const reason = explainVerdict(verdict, cluster.decision, nowMs, cluster.names);
  if (verdict !== member.lastVerdictSent) {
    out.emit({
      type: "vote",
      level: "debug",
      message: `Cluster "${cluster.name}": ${verdict.toUpperCase()} to node ${who.nodeId}.`,
      ...cluster.about(member),
      vote: verdict,
      ringId: formatRing(ringId),
      reason,
    });
  }
  const vote = member.sending(verdict);
  if (inReply && !member.nackPending) return;
  member.voteInfoSeq = (member.voteInfoSeq + 1) >>> 0;
  const seq = member.voteInfoSeq;
  const winner = winnerFor(member, cluster.decision);
  out.send(who.id, { type: "voteInfo", seq, vote, ringId, reason: who.lease && reason, winner });
}

export function setTimer(cluster: Cluster, nowMs: number, out: Outbox): void {
  const presuming = cluster.holds.isPresuming(nowMs);
  let atMs = cluster.holds.nextExpiryMs(nowMs);
  for (const member of cluster.members.values()) {
    atMs = Math.min(atMs, member.silentAtMs);
    const dueMs = member.firstReportDueMs;
    if (nowMs < dueMs && !member.hasReported(presuming, nowMs)) atMs = Math.min(atMs, dueMs);
  }
  if (atMs >= cluster.timerAtMs) return;
  cluster.timerAtMs = atMs;
  out.add({ kind: "wake", cluster: cluster.name, atMs });
}

/** Whether two decisions would read alike, but for the time left. */
function sameDecision(a: Decision, b: Decision): boolean {
  return (
    a.state === b.state &&
    a.grounds === b.grounds &&
    sameItems(a.winner, b.winner, (x, y) => x === y) &&
    sameItems(a.obstacles, b.obstacles, (x, y) => x.kind === y.kind && x.nodeId === y.nodeId)
  );
}

function sameItems<Item>(
  a: readonly Item[],
  b: readonly Item[],
  same: (x: Item, y: Item) => boolean,
): boolean {
  return a.length === b.length && a.every((item, index) => same(item, b[index] as Item));
}
