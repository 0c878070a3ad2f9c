/** What corosync's keys say of its count of the votes. It holds even for keys that qdevice refuses. */
import { majorityOf } from "../../pure/majority.js";
import type { CmapSnapshot } from "./cmap.js";
import { KeyReader } from "./key-reader.js";
import { readNodes } from "./nodes.js";
import { VOTES_KEY } from "./votes.js";

/** With any of these, corosync itself may ask for less than a majority of the listed nodes. */
const LOWERING_OPTIONS = [
  "two_node",
  "last_man_standing",
  "allow_downscale",
  "expected_votes_tracking",
];

export interface Counting {
  /** Corosync asks for fewer votes than this only when it has been told to expect fewer. */
  readonly quorumMin: number;
  /** The device's votes are set to 0. It also has none if corosync has turned it down. */
  readonly isDeviceZeroed: boolean;
}

export function readCounting(cmap: CmapSnapshot): Counting {
  const keys = new KeyReader(cmap);
  const nodeVotes = readNodes(keys, new Map()).reduce((sum, { votes }) => sum + votes, 0);
  const expectedVotes = Number(cmap.get("quorum.expected_votes")) || nodeVotes;
  const mayLower = LOWERING_OPTIONS.some((option) => keys.flag(`quorum.${option}`));
  return {
    quorumMin: mayLower ? 1 : majorityOf(expectedVotes),
    isDeviceZeroed: cmap.get(VOTES_KEY) === "0",
  };
}
