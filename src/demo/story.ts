/** Puts the daemons' events and corosync's state into lines for a terminal. */
import { capitalized, nodesInWords, secondsInWords } from "../pure/words.js";
import type { MemoryNode } from "../qdevice/corosync/memory-node.js";
import type { QdeviceEvent } from "../qdevice/core/events.js";
import type { QnetdEvent } from "../qnetd/core/events.js";
import { CLUSTER_NAME } from "./configuration.js";

const LINE_COLUMNS_MAX = 100;
const TIME_COLUMNS = 8;
const SPEAKER_COLUMNS = 12;

function wrap(text: string, columns: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const last = lines.at(-1);
    if (last === undefined || last.length + 1 + word.length > columns) lines.push(word);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}

export class Story {
  private readonly startedMs = performance.now();
  private readonly lastSaid = new Map<string, string>();
  private announcedWinner: string | undefined;
  private ended = false;

  constructor(private readonly print: (line: string) => void) {}

  paragraph(text: string): void {
    this.print("");
    for (const line of wrap(text, LINE_COLUMNS_MAX)) this.print(line);
  }

  arbitrator(event: QnetdEvent): void {
    // The nodes tell of their heuristics, and corosync of the votes.
    if (event.type === "vote" || event.type === "heuristics") return;
    // A decision follows from these, and says what they meant.
    if (event.type === "report") return;
    if (event.type === "decision") {
      const winner = nodesInWords(event.winner);
      const isExplained = event.state === "granted" && this.announcedWinner === winner;
      this.announcedWinner = event.state === "waiting" ? winner : undefined;
      if (isExplained) return this.say("arbitrator", `The vote goes to ${winner}.`);
      if (event.state === "unsettled") return;
    }
    this.say("arbitrator", capitalized(event.message.replace(`Cluster "${CLUSTER_NAME}": `, "")));
  }

  daemon(nodeId: number, event: QdeviceEvent): void {
    const isTrouble = event.level === "warn" || event.level === "error";
    // A verdict needs corosync's count of the votes, without which it takes corosync for hung.
    const isTold = event.type !== "vote" && event.type !== "verdict";
    if (isTrouble && isTold) this.say(`qdevice ${nodeId}`, event.message);
  }

  corosync({ nodeId, ring, changing, quorate, countsVote, voteIsSpare }: MemoryNode): void {
    if (ring === undefined || changing) return;
    const votes = `${nodesInWords(ring.members)}, ${countsVote ? "with" : "without"} the vote`;
    // Corosync counts again only once the news of the vote has gone round its ring.
    const isBehind = !voteIsSpare && quorate !== countsVote;
    const state = `${quorate ? "QUORATE" : "not quorate"}${isBehind ? " until it counts again" : ""}`;
    this.say(`corosync ${nodeId}`, `${state}: ${votes}`);
  }

  /** Taking the cluster down is no part of the story. */
  end(): void {
    this.ended = true;
  }

  say(speaker: string, text: string): void {
    if (this.ended || this.lastSaid.get(speaker) === text) return;
    this.lastSaid.set(speaker, text);
    const time = secondsInWords(performance.now() - this.startedMs).padStart(TIME_COLUMNS);
    const margin = `${time}  ${speaker.padEnd(SPEAKER_COLUMNS)}`;
    for (const [index, line] of wrap(text, LINE_COLUMNS_MAX - margin.length).entries()) {
      this.print((index === 0 ? margin : " ".repeat(margin.length)) + line);
    }
  }
}
