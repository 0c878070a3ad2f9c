/** `castvote leave`. It needs nothing from the arbitrator, which may be gone for good. */
import { parseVariables } from "../doctor/defaults-file.js";
import { shellWord } from "../pure/words.js";
import type { Change, Plan, Work } from "./change.js";
import { leaveObjections } from "./core/checks.js";
import { keysOf, withoutDevice } from "./core/conf-change.js";
import { survivalWithout } from "./core/prospects.js";
import { type Cluster, confOf, voters } from "./core/survey.js";
import type { Crew } from "./crew/crew.js";
import { isProxmox } from "./nodes/proxmox.js";
import type { Edit, Situation } from "./situation.js";

function survivalOf({ cluster, after }: Situation): string {
  return survivalWithout(cluster.nodes.length, keysOf(after).get("quorum.two_node") === "1");
}

export class Leave implements Change {
  readonly purpose = "leave";

  /** Proxmox and SBD without a disk fence by quorum, so both halves must never have it. */
  readonly edit: Edit = (survey, { nodes }) => {
    const isDiskless = survey.sbd !== null && !parseVariables(survey.sbd.text).get("SBD_DEVICE");
    return withoutDevice(confOf(survey), nodes.length, !isProxmox() && !isDiskless);
  };

  objections(cluster: Cluster): string[] {
    return leaveObjections(cluster);
  }

  plan(_crew: Crew, situation: Situation): Promise<Plan> {
    const { cluster, surveys, isSettled } = situation;
    const hasLeftovers = [...surveys.values()].some(
      ({ hasStore, unit }) => hasStore || unit === "enabled",
    );
    const isDone = isSettled && !hasLeftovers && voters(cluster.quorum).length === 0;
    const steps = [
      "Stop and disable qdevice.",
      ...(isSettled
        ? []
        : ["Give every node the new corosync.conf, keep the old one, and reload corosync."]),
      "Take the certificates out of use.",
    ];
    return Promise.resolve({
      steps: isDone ? [] : steps,
      notes: [`The cluster will have no arbitrator. ${survivalOf(situation)}`],
      warnings: [],
    });
  }

  async carryOut(work: Work): Promise<void> {
    const { crew, say, waitFor } = work;
    await work.begin();
    // Before the reload, at which stock's daemon would fail and stay registered.
    say("Stopping qdevice.");
    await crew.everywhere(async (node) => {
      await node.setEnabled(false);
      await node.stopDaemon();
    });
    if (!work.situation.isSettled) await work.putConfInForce();
    await crew.everywhere((node) => node.retireStore(work.suffix));
    await waitFor({
      what: "to stop its qdevice",
      lacking: voters,
      remedy: 'Run "systemctl disable --now corosync-qdevice" there.',
    });
  }

  conclusion(situation: Situation): string[] {
    const { name = "NAME" } = situation.cluster;
    return [
      `Cluster "${name}" has no arbitrator. ${survivalOf(situation)}`,
      `Its certificates stay valid until you run "castvote revoke ${shellWord(name)}" on the arbitrator.`,
    ];
  }
}
