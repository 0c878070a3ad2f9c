/**
 * Runs that each reach every node take turns, in the order in which they entered a process group.
 * Corosync takes a run out of the group when it ends, so no turn is ever stale.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { loadBindings } from "../../qdevice/corosync/native-attachment.js";
import { NativeGroup } from "../../qdevice/corosync/native-group.js";
import { labelsOf, type Peer } from "../core/survey.js";
import type { Patience } from "./waiting.js";

const GROUP = { name: "castvote-join-turn", messageBytesMax: 0 };
const LOOK_MS = 50;
const ENTRY_MS_MAX = 60_000;

/** The turn lasts until the group is left. */
export async function awaitTurn(
  nodes: readonly Peer[],
  ownId: number,
  { waitMs, say }: Patience,
): Promise<NativeGroup> {
  const bindings = await loadBindings();
  let ahead: readonly number[] | undefined;
  const group = new NativeGroup(
    () => bindings,
    (event) => {
      if (event.kind !== "members") return;
      const others = event.nodeIds.filter((id) => id !== ownId);
      ahead = event.nodeIds.includes(ownId)
        ? (ahead ?? others).filter((id) => others.includes(id))
        : undefined;
    },
    GROUP,
  );
  const startedMs = performance.now();
  for (let hasSaid = false; ahead?.length !== 0; await sleep(LOOK_MS)) {
    const who = labelsOf(nodes.filter(({ id }) => ahead?.includes(id)));
    if (who !== "" && !hasSaid)
      say(`Waiting for the run on ${who} to end. It may be asking a question.`);
    hasSaid ||= who !== "";
    if (performance.now() - startedMs < (ahead ? waitMs : ENTRY_MS_MAX)) continue;
    group.leave();
    throw new Error(
      ahead
        ? `Another castvote join or leave is running on ${who}. Let it finish, or end it.`
        : "Corosync does not answer. Wait until its membership has settled, and run this again.",
    );
  }
  return group;
}
