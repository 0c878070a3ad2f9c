import { secondsInWords } from "../pure/words.js";
import { QUORUM } from "./configuration.js";
import type { Stage } from "./stage.js";

export interface Scene<S = Stage> {
  readonly title: string;
  readonly play: (stage: S) => Promise<void> | void;
  /** The nodes that must end up quorate, with the vote. */
  readonly winners: readonly number[];
}

export const SCENES: readonly Scene[] = [
  {
    title: "The cluster starts. Each node has one vote, the arbitrator has a third; quorum is two.",
    play: async (stage) => {
      stage.join();
      await Promise.all([stage.node1.startDaemon(), stage.node2.startDaemon()]);
    },
    winners: [1, 2],
  },
  {
    title: "The link between the nodes breaks. Both still reach the arbitrator.",
    play: (stage) => stage.split(),
    winners: [1],
  },
  {
    title: "Node 1's health check, a heuristics command, starts to fail.",
    play: ({ node1 }) => node1.setHealthy(false),
    winners: [2],
  },
  {
    title:
      "Node 2's daemon dies without a word. Its corosync does not notice, and counts the vote " +
      `for up to ${secondsInWords(QUORUM.timeoutMs)} more, so moving it now would leave both ` +
      "halves quorate.",
    play: ({ node2 }) => node2.killDaemon(),
    winners: [1],
  },
  {
    title: "Everything is repaired, and the halves merge.",
    play: async (stage) => {
      stage.node1.setHealthy(true);
      stage.join();
      await stage.node2.startDaemon();
    },
    winners: [1, 2],
  },
];
