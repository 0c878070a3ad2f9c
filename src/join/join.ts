/** `castvote join`: to a first arbitrator, to another, or for a further node. All are one change. */
import { hasDevice } from "../corosync-conf/rules/device.js";
import { errorMessage } from "../pure/errors.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { Enrolment, type Standing } from "./arbitrator/enrolment.js";
import { clearStaged } from "./arbitrator/stage.js";
import { formatToken, sha256, type Token } from "./arbitrator/token.js";
import type { Change, Plan, Work } from "./change.js";
import { addressesInWords } from "./core/address.js";
import { dependenceObjections, joinObjections } from "./core/checks.js";
import {
  type Algorithm,
  algorithmFor,
  type DeviceWish,
  keysOf,
  withDevice,
} from "./core/conf-change.js";
import { algorithmReason, survivalWith } from "./core/prospects.js";
import {
  type Cluster,
  confOf,
  labelsOf,
  type Peer,
  type QuorumReport,
  voters,
} from "./core/survey.js";
import { about, type Crew, object } from "./crew/crew.js";
import { doubtAboutHost } from "./file-findings.js";
import type { ClusterNode } from "./nodes/node.js";
import { judgeReadiness } from "./readiness.js";
import type { Edit, Situation } from "./situation.js";

export interface JoinWishes {
  readonly algorithm?: Algorithm | undefined;
  readonly timeoutMs?: number | undefined;
}

export class Join implements Change {
  readonly purpose: string;
  private readonly tokenText: string;

  constructor(
    private readonly token: Token,
    private readonly wishes: JoinWishes,
    private readonly settings: QdeviceSettings,
  ) {
    this.tokenText = formatToken(token);
    const aim = JSON.stringify([
      token.authorityHash,
      token.addresses,
      wishes.algorithm,
      wishes.timeoutMs,
    ]);
    this.purpose = `join ${sha256(Buffer.from(aim)).toString("hex")}`;
  }

  readonly edit: Edit = (survey, cluster) => withDevice(confOf(survey), this.wishFor(cluster));

  objections(cluster: Cluster): string[] {
    return joinObjections(cluster, this.token.clusterName);
  }

  async plan(crew: Crew, situation: Situation): Promise<Plan> {
    const { cluster, surveys, before, after, isSettled } = situation;
    const { objections, warnings } = judgeReadiness(situation, this.settings);
    if (!isSettled) object([...dependenceObjections(cluster), ...objections]);
    const standings = await this.ask(crew, "examine");
    const connected = connectedOf(standings);
    const some = (test: (peer: Peer) => boolean): string =>
      labelsOf([...surveys.keys()].filter(test));
    const uncertified = some((peer) => standings.get(peer)?.certificate !== "inStore");
    const idle = some(({ id }) => !isSettled || !connected.includes(id));
    const disabled = some((peer) => surveys.get(peer)?.unit === "disabled");
    if (idle) object(objections);
    const hasAllVotes = cluster.nodes.every(
      ({ id }) => connected.includes(id) && voters(cluster.quorum).includes(id),
    );
    if (isSettled && hasAllVotes && !uncertified && !disabled)
      return { steps: [], notes: [], warnings: [] };

    const steps = [
      uncertified &&
        `Get a certificate for ${uncertified} from the arbitrator at ${addressesInWords(this.token.addresses)}, and try it.`,
      !isSettled &&
        hasDevice(cluster.keys) &&
        "Stop qdevice on every node, so that two arbitrators never count at once. With all nodes up, quorum holds.",
      !isSettled && "Give every node the new corosync.conf, keep the old one, and reload corosync.",
      idle ? `Start qdevice on ${idle}.` : disabled && `Enable qdevice on ${disabled}.`,
      "Check that every node counts the vote.",
    ];
    const algorithm = algorithmFor(keysOf(after), this.wishFor(cluster));
    const pacemaker =
      "If Pacemaker has pcmk_delay_max or priority-fencing-delay for a pair, they stay as they are. You may no longer need them.";
    const ansible =
      "Ansible manages this file, and its next run would drop the device. Add it to ha_cluster_quorum: " +
      `device: {model: net, model_options: [{name: host, value: "${this.token.addresses[0]?.host}"}, {name: algorithm, value: ${algorithm}}]}`;
    const wasPair = cluster.keys.get("quorum.two_node") === "1";
    return {
      steps: steps.filter((step): step is string => Boolean(step)),
      notes: [
        algorithmReason(algorithm, cluster.nodes.length, this.wishes.algorithm !== undefined),
        ...(wasPair && [...surveys.values()].some(({ hasPacemaker }) => hasPacemaker)
          ? [pacemaker]
          : []),
      ],
      warnings: [
        ...warnings,
        ...[...standings].flatMap(([peer, standing]) =>
          standing.warnings.map((text) => about(peer, text)),
        ),
        ...(!isSettled && /Ansible managed/i.test(before.toString("latin1")) ? [ansible] : []),
      ],
    };
  }

  async carryOut({
    crew,
    situation,
    suffix,
    say,
    begin,
    putConfInForce,
    waitFor,
  }: Work): Promise<void> {
    const { cluster, surveys, isSettled } = situation;
    say("Getting certificates, and trying them.");
    const connected = connectedOf(await this.ask(crew, "certify"));
    // A daemon takes a new arbitrator, algorithm or certificate only at its start.
    const restarts = (id: number): boolean => !isSettled || !connected.includes(id);
    const onRestarting = (work: (node: ClusterNode) => Promise<void>): Promise<unknown> =>
      crew.everywhere(async (node) => void (restarts(node.peer.id) && (await work(node))));
    const hadDevice = [...surveys.values()].some(
      (it) => hasDevice(keysOf(confOf(it))) || hasDevice(new Map(it.keys)),
    );

    await begin();
    // A unit that cannot be enabled shows now, while the cluster is still as it was.
    await crew.everywhere((node) => node.setEnabled(true));
    if (hadDevice && !isSettled) say("Stopping qdevice.");
    await onRestarting(async (node) => {
      // While files and stores differ, not even a reboot may start a daemon.
      if (!isSettled) await node.setEnabled(false);
      await node.stopDaemon();
    });
    const own = this.enrolment(cluster);
    // A daemon that is not with this arbitrator may be with another, even if it has no vote just now.
    const strays = async ({ members }: QuorumReport): Promise<number[]> => {
      const alive = members
        .filter(({ isAlive, hasVote }) => isAlive || hasVote)
        .map(({ id }) => id);
      const here = isSettled && alive.length > 0 ? (await own.standing()).connected : [];
      return alive.filter((id) => !here.includes(id));
    };
    await waitFor({
      what: "to stop its qdevice, which is not connected to this arbitrator",
      lacking: strays,
      remedy: "Stop it there.",
    });
    await crew.everywhere((node) => node.installCertificate(this.tokenText, suffix));
    if (!isSettled) await putConfInForce();
    say("Starting qdevice.");
    await onRestarting(async (node) => {
      await node.setEnabled(true);
      await node.startDaemon();
    });

    const lacking = async (quorum: QuorumReport): Promise<number[]> => {
      const ids = cluster.nodes.map(({ id }) => id);
      const without = ids.filter((id) => !voters(quorum).includes(id));
      if (without.length > 0) return without;
      const standing = await own.standing();
      return ids.filter((id) => !standing.connected.includes(id));
    };
    await waitFor({
      what: "to count the vote",
      lacking,
      remedy:
        'Run "castvote doctor" there, or read the log of its qdevice. A firewall is the usual cause.',
    });
  }

  async tidyUp({ cluster }: Situation): Promise<string[]> {
    clearStaged(this.settings.nssDbDir);
    try {
      await this.enrolment(cluster).finish();
      return [];
    } catch (error) {
      return [
        `Warning: the token could not be marked as used, and may last until it expires. ${errorMessage(error)}`,
      ];
    }
  }

  conclusion({ cluster, after }: Situation): string[] {
    const { name, nodes } = cluster;
    return [
      `Cluster "${name}" has joined the arbitrator, and ${nodes.length === 2 ? "both" : `all ${nodes.length}`} nodes count its vote.`,
      doubtAboutHost(after, this.settings) ??
        survivalWith(algorithmFor(keysOf(after), this.wishFor(cluster)), nodes.length),
    ];
  }

  private wishFor({ nodes }: Cluster): DeviceWish {
    return { ...this.wishes, addresses: this.token.addresses, nodeCount: nodes.length };
  }

  private enrolment({ quorum }: Cluster): Enrolment {
    return new Enrolment(this.token, quorum.nodeId, this.settings);
  }

  /** This node goes first, since it learns which of the others are connected already. */
  private ask(crew: Crew, step: "examine" | "certify"): Promise<Map<Peer, Standing>> {
    const [local] = crew.nodes;
    const own = local[step](this.tokenText, []);
    const connected = own.then(
      (standing) => standing.connected,
      () => undefined,
    );
    return crew.everywhere(async (node) => {
      if (node === local) return own;
      const known = await connected;
      // A token that has failed here is not tried again from every node.
      return known
        ? node[step](this.tokenText, known)
        : { certificate: "none", connected: [], warnings: [] };
    });
  }
}

function connectedOf(standings: ReadonlyMap<Peer, Standing>): number[] {
  return [...standings.values()].flatMap(({ connected }) => connected);
}
