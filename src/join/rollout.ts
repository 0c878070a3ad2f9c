/** Puts a new corosync.conf in force. A reload is for the whole cluster, but each node reads its own file. */
import { setTimeout as sleep } from "node:timers/promises";
import { errorMessage } from "../pure/errors.js";
import { membershipObjections } from "./core/checks.js";
import { type Cluster, confOf } from "./core/survey.js";
import { type Crew, object } from "./crew/crew.js";
import type { ClusterNode } from "./nodes/node.js";
import { awaitFreeLock, installOnProxmox, isProxmox } from "./nodes/proxmox.js";
import { localShell } from "./nodes/shell.js";
import { readQuorum } from "./nodes/shell-survey.js";
import { hasLoaded, type Situation } from "./situation.js";

const LOAD_MS_MAX = 10_000;
const LOOK_MS = 250;

async function comesToLoad(node: ClusterNode, conf: Buffer): Promise<boolean> {
  for (
    const deadlineMs = performance.now() + LOAD_MS_MAX;
    performance.now() < deadlineMs;
    await sleep(LOOK_MS)
  ) {
    if (hasLoaded(await node.survey(), conf)) return true;
  }
  return false;
}

/** With a node gone, the change could cost the others their quorum. */
async function requireAllUp({ nodes }: Cluster): Promise<void> {
  object(membershipObjections(nodes, await readQuorum(localShell)));
}

/** The last checks before the first change to any node. */
export async function awaitClearance(
  crew: Crew,
  { cluster, before, after }: Situation,
  say: (line: string) => void,
): Promise<void> {
  const recheck = (): Promise<void> => requireAllUp(cluster);
  await crew.once(async () => {
    if (isProxmox() && !before.equals(after)) await awaitFreeLock(before, { say, recheck });
    await recheck();
  });
}

export async function putInForce(
  crew: Crew,
  { cluster, surveys, before, after }: Situation,
  suffix: string,
  say: (line: string) => void,
): Promise<void> {
  const onProxmox = isProxmox();
  if (onProxmox) {
    say("Writing corosync.conf to Proxmox's cluster file system, which passes it on and reloads.");
    const recheck = (): Promise<void> => requireAllUp(cluster);
    if (!before.equals(after))
      await crew.once(() => installOnProxmox(before, after, suffix, { say, recheck }));
    const loaded = await crew.everywhere((node) => comesToLoad(node, after));
    if ([...loaded.values()].every(Boolean)) return;
  } else {
    say("Installing corosync.conf.");
    await crew.everywhere(async (node) => {
      const survey = surveys.get(node.peer);
      const isInPlace =
        survey === undefined || (confOf(survey).equals(after) && !node.takesFileUnseen);
      if (!isInPlace) await node.installConf(confOf(survey), after, suffix);
    });
  }
  // The files may have taken long, above all by hand.
  await crew.once(() => requireAllUp(cluster));
  say("Reloading corosync.");
  await crew.once(() =>
    localShell("corosync-cfgtool -R >&2").catch((cause: unknown) => {
      throw new Error(`the reload failed: ${errorMessage(cause)} Corosync's log says why.`);
    }),
  );
  await crew.everywhere(async (node) => {
    if (await comesToLoad(node, after)) return;
    const remedy = onProxmox
      ? 'Run "journalctl -u pve-cluster -u corosync" there to see why.'
      : "Its log says why. If it reads another file, name that with --config.";
    throw new Error(`its corosync has not taken the new file. ${remedy}`);
  });
}
