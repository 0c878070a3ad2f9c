import { sameRing, type RingId, type Vote } from "../../../src/protocol/values.js";
import type { Client, Cluster, Occasion, Report, StockAlgorithm } from "./client.js";
import { pointsOf } from "./client.js";

/** Stock starts its search for the lowest id here, so it finds none among larger ids. */
const INT_MAX = 2 ** 31 - 1;

const voteIf = (wins: boolean): Vote => (wins ? "ack" : "nack");

/** A node that has had no answer yet never displaces a ring that has the vote. */
function isLateComer({ clients }: Cluster, client: Client, ringId: RingId): boolean {
  const holdsElsewhere = ({ lastVote, stored }: Client): boolean =>
    lastVote === "ack" && !sameRing(stored.ringId, ringId);
  return client.lastVote === undefined && clients.some(holdsElsewhere);
}

function tieBreakerId({ clients }: Cluster, { tieBreaker }: Client): number {
  const ids = clients.map(({ nodeId }) => nodeId);
  if (tieBreaker.mode === "nodeId") return tieBreaker.nodeId;
  return tieBreaker.mode === "lowest" ? Math.min(INT_MAX, ...ids) : Math.max(...ids);
}

/** Stock's lms: each node is answered by itself, and nothing is decided again when one leaves. */
export class StockLms implements StockAlgorithm {
  constructor(private readonly cluster: Cluster) {}

  onReport(client: Client, occasion: Occasion, { ringId }: Report): Vote {
    const asks = occasion === "membership" || occasion === "quorum";
    return asks ? this.answer(client, ringId) : "noChange";
  }

  onRetry(client: Client): void {
    const { ringId } = client.stored;
    const vote = this.answer(client, ringId);
    if (vote !== "waitForReply") this.cluster.sendVote(client, vote, ringId);
  }

  private answer(client: Client, ringId: RingId): Vote {
    const { clients, nowMs } = this.cluster;
    const disagrees = (other: Client): boolean =>
      other !== client &&
      !sameRing(other.stored.ringId, ringId) &&
      (client.stored.members.includes(other.nodeId) ||
        other.stored.members.includes(client.nodeId));
    client.retryAtMs = Infinity;
    if (clients.some(disagrees)) {
      client.retryAtMs = nowMs + client.heartbeatMs / 4;
      return (client.lastVote = "waitForReply");
    }
    const sides: Client[][] = [];
    for (const other of clients) {
      const side = sides.find(([first]) => sameRing(first!.stored.ringId, other.stored.ringId));
      if (side) side.push(other);
      else sides.push([other]);
    }
    if (sides.length === 1) return (client.lastVote = "ack");
    if (isLateComer(this.cluster, client, ringId)) return "nack";
    return (client.lastVote = voteIf(this.wins(client, ringId, sides)));
  }

  /** Each measure is taken over all sides, not over those that the one before left tied. */
  private wins(client: Client, ringId: RingId, sides: readonly Client[][]): boolean {
    const scores = sides.map((side) =>
      side.reduce((sum, c) => sum + pointsOf(c.stored.heuristics), 0),
    );
    for (const values of [scores, sides.map(({ length }) => length)]) {
      const leaders = sides.filter((_side, index) => values[index] === Math.max(...values));
      if (leaders.length === 1) return sameRing(leaders[0]![0]!.stored.ringId, ringId);
    }
    const id = tieBreakerId(this.cluster, client);
    // A named tie-breaker wins the vote for itself only, and not for the rest of its side.
    if (client.nodeId === id || client.tieBreaker.mode === "nodeId") return client.nodeId === id;
    return sameRing(
      this.cluster.clients.find(({ nodeId }) => nodeId === id)?.stored.ringId,
      ringId,
    );
  }
}

/** Stock's 2nodelms: a membership is answered at once, and never again. */
export class StockTwoNodeLms implements StockAlgorithm {
  constructor(private readonly cluster: Cluster) {}

  onReport(client: Client, occasion: Occasion, { ringId, members, heuristics }: Report): Vote {
    if (occasion !== "membership") return "noChange";
    if (isLateComer(this.cluster, client, ringId)) return "nack";
    const other = this.cluster.clients.find((peer) => peer !== client);
    if (members.length === 2 || other === undefined) return (client.lastVote = "ack");
    const lead = pointsOf(heuristics) - pointsOf(other.stored.heuristics);
    const { tieBreaker, nodeId } = client;
    const preferred =
      tieBreaker.mode === "nodeId"
        ? tieBreaker.nodeId === nodeId
        : nodeId < other.nodeId === (tieBreaker.mode === "lowest");
    return (client.lastVote = voteIf(lead === 0 ? preferred : lead > 0));
  }
}
