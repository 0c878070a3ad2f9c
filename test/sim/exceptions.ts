import type { Facts, NodeSet } from "./facts.js";
import type { Sample } from "./gaps.js";
import { TAKEOVER_MS } from "./group/troubles.js";
import { LEASE_SURE_TIMEOUTS } from "./outage.js";
import type { Setup } from "./setup.js";

/** The one side that is at work under stock, at a moment when none is under castvote. */
export interface StockSide {
  readonly setup: Setup;
  readonly atWork: NodeSet;
  /** All of that side's ring. */
  readonly ring: NodeSet;
  /** For each node, when it last gained quorum. */
  readonly gainsMs: readonly number[];
}

interface Exception {
  readonly name: string;
  readonly reason: string;
  readonly applies: (ours: Facts, stock: StockSide, losses?: Sample["losses"]) => boolean;
}

const anyOutside = (nodes: NodeSet, { ring }: StockSide): boolean => (nodes & ~ring) !== 0;
const anyInside = (nodes: NodeSet, { ring }: StockSide): boolean => (nodes & ring) !== 0;
const allAtWork = (nodes: NodeSet, { atWork }: StockSide): boolean => (atWork & ~nodes) === 0;

const outlastsTakeover = ({ shortestTimeoutMs }: Facts): boolean =>
  LEASE_SURE_TIMEOUTS * shortestTimeoutMs >= TAKEOVER_MS;

/** What a group costs, beside a single arbitrator that never fails. */
export const GROUP_EXCEPTIONS: readonly Exception[] = [
  {
    name: "etcd",
    reason: "Etcd has lost its majority, is too slow, or was restored or wiped.",
    applies: ({ group }) => group?.etcd === true,
  },
  {
    name: "second loss",
    reason: "A second host was lost before the group had got over the first.",
    applies: ({ group }) => group?.secondLoss === true,
  },
  {
    name: "short timeout",
    reason: "A member was lost, and a lease is too short to outlast a takeover.",
    applies: (ours) => ours.group?.takeover === true && !outlastsTakeover(ours),
  },
  {
    name: "stock node",
    reason: "A stock node has no lease, so it drops the vote with its connection to a lost member.",
    applies: ({ group, stock }, side) => group?.takeover === true && anyInside(stock, side),
  },
  {
    name: "peer and owner",
    reason: "The side's ring is new, and a member was lost before it had the vote there.",
    applies: ({ group, hadVoteInRing }, side) =>
      group?.takeover === true && anyInside(~hadVoteInRing, side),
  },
];

/** Castvote nodes that nothing else has happened to must live through the loss of one host. */
export function isOwedQuorum(ours: Facts, stock: StockSide): boolean {
  return (
    ours.group !== undefined &&
    ours.nodesAreUndisturbed &&
    ours.stock === 0 &&
    outlastsTakeover(ours) &&
    !GROUP_EXCEPTIONS.some(({ applies }) => applies(ours, stock))
  );
}

/** Where castvote may be without a quorate side though stock has one. The first that fits counts. */
export const EXCEPTIONS: readonly Exception[] = [
  ...GROUP_EXCEPTIONS,
  {
    name: "hold",
    reason: "A node is out of touch, and may still be quorate by the vote.",
    // Rule 1 is no reason to take the vote from that node's own side before the hold is over.
    applies: ({ held, deposed }) => held !== 0 && deposed === 0,
  },
  {
    name: "short hold",
    reason: "A silent node's vote was spare, and it may not have noticed that its ring is gone.",
    applies: ({ heldSpare }, stock) => anyOutside(heldSpare, stock),
  },
  {
    name: "restart",
    reason: "A restarted arbitrator cannot know whether a node that it has not heard has the vote.",
    applies: ({ presumed }) => presumed !== 0,
  },
  {
    name: "lease",
    reason: "The side has been out of touch for 0.7 T or more, so the vote may have been moved.",
    applies: ({ cutOff }, stock) => allAtWork(cutOff, stock),
  },
  {
    name: "slow path",
    reason: "A vote takes more round trips than stock's, and a late answer allows no poll.",
    applies: ({ slow, mayHold }, { ring }) => (slow & (ring | mayHold)) !== 0,
  },
  {
    name: "kept vote",
    reason: "The side was refused beside a node that may keep the vote without the arbitrator.",
    applies: ({ keepers, refused }, stock) =>
      anyOutside(keepers, stock) && anyInside(refused, stock),
  },
  {
    name: "other list",
    reason: "The side was removed from a node list, or a side with another list needs no vote.",
    applies: ({ unlisted, listsDiffer, refused, selfSufficient }, stock) =>
      allAtWork(unlisted, stock) ||
      (listsDiffer && anyInside(refused, stock) && anyOutside(selfSufficient, stock)),
  },
  {
    name: "other winner",
    reason: "The vote went to another side that was fit for it, and a fault has hit that side.",
    applies: ({ lastSide, mayHold, silentHolders, stuck }, stock) => {
      const holders = mayHold & ~silentHolders;
      const stillChosen = stock.setup.waitForAll ? lastSide : lastSide & holders;
      return (
        anyOutside(holders & stuck, stock) || (stillChosen !== 0 && !anyInside(lastSide, stock))
      );
    },
  },
  {
    name: "head start",
    reason:
      "A fault hit the side before it was at work in its ring, and stock had got there first.",
    applies: ({ stranded, stuck }, stock) => allAtWork(stranded, stock) || anyInside(stuck, stock),
  },
  {
    name: "report",
    reason: "A node's report is awaited, during its heuristics, a hang or about 1.2 T of silence.",
    applies: ({ awaited, inHeuristics }) => (awaited | inHeuristics) !== 0,
  },
  {
    name: "late news",
    reason: "Corosync has brought back an earlier loss, and a stock node polls only every T/2.",
    applies: ({ lossBroughtBack, stock }, side) => allAtWork(lossBroughtBack & stock, side),
  },
  {
    name: "wait_for_all",
    reason: "Quorum was lost by an exception, or under stock too, and returns only with all nodes.",
    applies: ({ listsAbsentNode }, stock, losses) =>
      stock.setup.waitForAll &&
      losses !== undefined &&
      (listsAbsentNode || stock.ring !== 2 ** stock.setup.nodes.length - 1) &&
      stock.gainsMs.every((gainMs, index) => {
        const loss = losses[index];
        if ((stock.atWork & (1 << index)) === 0 || loss === undefined) return true;
        return gainMs > loss.atMs || EXCEPTIONS.some(({ applies }) => applies(loss, stock));
      }),
  },
];
