/** A run's two long waits: for the runs on other nodes, and for corosync to show a change. */
import { setTimeout as sleep } from "node:timers/promises";
import { capitalized } from "../../pure/words.js";
import { labelsOf, type Peer, type QuorumReport } from "../core/survey.js";
import { localShell } from "../nodes/shell.js";
import { readQuorum } from "../nodes/shell-survey.js";
import { about, object } from "./crew.js";
import { type Meeting, StartOver } from "./meeting.js";

const LOOK_MS = 250;
const LOOKS_PER_SURVEY = 8;
/** Outlasts the holds of a cluster that was here before, at the default timeout. */
const VOTE_WAIT_MS_MAX = 60_000;
/** It takes a moment to hear the runs that are there already. */
const HEARING_MS = 600;
/** A wait that ends sooner is not worth a line. */
const QUIET_MS = 2000;

export interface Patience {
  /** How long to wait for the administrator to run the command on another node. */
  readonly waitMs: number;
  readonly say: (line: string) => void;
}

export interface Condition {
  /** Completes "Waiting for node 2 ...". */
  readonly what: string;
  /** The nodes that do not meet it yet. */
  readonly lacking: (quorum: QuorumReport) => Promise<number[]> | number[];
  readonly remedy: string;
}

export async function awaitMeeting(
  meeting: Meeting,
  isSettled: () => Promise<boolean>,
  { waitMs, say }: Patience,
): Promise<void> {
  const startedMs = performance.now();
  let said = "";
  for (let looks = 1, late; (late = meeting.latecomers()); looks++) {
    const line = `Waiting for ${labelsOf(late)}. Run the same command there.`;
    const waitedMs = performance.now() - startedMs;
    if (late.length > 0 && waitedMs > HEARING_MS && line !== said) say((said = line));
    if (waitedMs > waitMs) {
      throw new Error(
        `${capitalized(labelsOf(late)) || "A node"} did not come within ${waitMs / 1000} s. Run this again on every ` +
          "node, with a longer --wait if need be. For a node that has no castvote, use --by-hand.",
      );
    }
    await sleep(LOOK_MS);
    if (looks % LOOKS_PER_SURVEY !== 0 || meeting.hasCaller) continue;
    if (await isSettled()) throw new StartOver("Another run has put the change in force.");
  }
  say("Every node is here.");
}

/** `beyond` are the nodes on which no run is known to be at work. */
export async function awaitCondition(
  { what, lacking, remedy }: Condition,
  {
    nodes,
    beyond,
    meeting,
  }: { nodes: readonly Peer[]; beyond: readonly Peer[]; meeting: Meeting | undefined },
  { waitMs, say }: Patience,
): Promise<void> {
  const startedMs = performance.now();
  for (let said = ""; ; await sleep(LOOK_MS)) {
    const ids = await lacking(await readQuorum(localShell));
    const late = nodes.filter(({ id }) => ids.includes(id));
    if (late.length === 0) return;
    if (meeting?.hasCaller) throw new StartOver("The run on another node needs this one.");
    const needsRun = late.every((peer) => beyond.includes(peer));
    const line = `Waiting for ${labelsOf(late)} ${what}.${needsRun ? " Run the same command there." : ""}`;
    const waitedMs = performance.now() - startedMs;
    if (waitedMs > QUIET_MS && line !== said) say((said = line));
    if (waitedMs < (needsRun ? waitMs : VOTE_WAIT_MS_MAX)) continue;
    object(
      late.map((peer) =>
        about(peer, `waited ${Math.round(waitedMs / 1000)} s for it ${what}. ${remedy}`),
      ),
    );
  }
}
