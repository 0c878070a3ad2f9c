import { expect, test } from "vitest";
import { judgeChangeover, type Candidate } from "../../../src/qdevice/core/paths/changeover.js";
import { NO_ID, type PeerReport } from "../../../src/qdevice/core/paths/peer-report.js";

const at = (id: string, endpoint = `${id}:1`) => ({ id, endpoint, outlived: [] });

function peer(changes: Partial<PeerReport>): Pick<Candidate, "reports"> {
  const usual = { clusterName: "c", algorithm: "ffsplit", tieBreaker: "lowest", arbitrator: null };
  return { reports: new Map([[2, { ...usual, uses: "old", ...changes }]]) };
}

const READY: Candidate = {
  nodeId: 1,
  listed: [1, 2],
  names: {},
  members: [1, 2],
  ...peer({ offers: "new" }),
  wanted: "new",
  deliveredOffer: "new",
  arbitrator: undefined,
  hasVote: false,
  voteIsSpare: true,
  isNoWorse: true,
};
const CONNECTED = { arbitrator: at("a"), hasVote: true };
const MOVED = peer({ uses: "new", arbitrator: at("b") });

test.each<[string, Partial<Candidate>, string]>([
  ["both are ready", {}, "change"],
  ["the peer has had the new settings all along", MOVED, "change"],
  ["a node is outside the ring", { listed: [1, 2, 3] }, "wait"],
  ["it is connected", { arbitrator: at("a") }, "wait"],
  ["its lease runs on", { hasVote: true }, "wait"],
  ["the new settings are untried", { isNoWorse: false }, "try"],
  ["its offer has not come back", { deliveredOffer: undefined }, "offer"],
  ["the peer is stock, or stopped", { reports: new Map() }, "offer"],
  ["the peer is an earlier release", peer({ uses: undefined }), "offer"],
  ["the peer stays with the old arbitrator", peer({ arbitrator: at("a") }), "offer"],
  ["the peer has another file", peer({ offers: "third" }), "offer"],
  ["the peer is on the new arbitrator already", { ...CONNECTED, ...MOVED }, "change"],
  ["the same, but quorum needs the vote", { ...CONNECTED, ...MOVED, voteIsSpare: false }, "wait"],
  [
    "the peer has the same one anew",
    { ...CONNECTED, ...peer({ uses: "new", arbitrator: at("a", "b:1") }) },
    "wait",
  ],
  [
    "the peer is on another stock arbitrator",
    { arbitrator: at(NO_ID, "a:1"), ...peer({ uses: "new", arbitrator: at(NO_ID, "b:1") }) },
    "change",
  ],
])("%s", (_, changes, next) => {
  expect(judgeChangeover({ ...READY, ...changes }).next).toBe(next);
});
