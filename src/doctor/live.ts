/** Walks the path from corosync to the vote, as things run now. */
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import type { Health } from "../observe/snapshot/snapshot.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { examineKeys } from "./configuration.js";
import type { CorosyncReader } from "./corosync.js";
import {
  askDaemon,
  type DaemonView,
  examineJoining,
  examineVote,
  isConnected,
  isLinkFault,
  ownFindings,
} from "./membership.js";
import type { Reach } from "./network.js";
import type { Outage } from "./outage.js";
import { findHostNode } from "./placement.js";
import { examineRoute } from "./route.js";
import { examineSbd } from "./sbd.js";
import { attempt, Break, type Report, reportFinding } from "./steps.js";
import { judgeCluster } from "./survival.js";
import type { Transcript } from "./transcript.js";

export interface Node {
  readonly corosync: CorosyncReader;
  readonly cmap: CmapSnapshot;
  readonly settings: QdeviceSettings;
  readonly waitMs: number;
  readonly outage?: Outage | undefined;
}

export interface Live {
  readonly config?: DeviceConfig;
  /** Whether qdevice has a connection, which may be older than a break. */
  readonly connected?: boolean;
  readonly health?: Health | undefined;
}

/** Findings whose only remedy is to run the doctor. */
const SENT_TO_DOCTOR = ["notConnected", "pathDown"];

const MEND = "Mend corosync.conf on every node and run `corosync-cfgtool -R`.";

function failureOf(error: unknown): Break {
  if (error instanceof Break) return error;
  throw error;
}

/** Gives the verdict on the cluster, if the vote arrives here. */
function examineMembership(
  { corosync, waitMs }: Node,
  daemon: DaemonView | Break,
  config: DeviceConfig,
  { addresses, inGroup }: Reach,
  report: Report,
): Promise<Health | undefined> {
  return attempt(report, async () => {
    if (daemon instanceof Break) throw daemon;
    examineJoining(daemon, config, report);
    const votes = await corosync.votes(config.nodes.map(({ nodeId }) => nodeId));
    examineVote(daemon, votes, report);
    const arbitratorOn = await findHostNode(config, addresses, votes.nodeId, waitMs);
    return judgeCluster(daemon, config, votes, arbitratorOn, inGroup);
  });
}

export async function examineLive(node: Node, transcript: Transcript): Promise<Live> {
  const { cmap, settings, waitMs, outage } = node;
  const { report } = transcript;
  const config = await attempt(report, () =>
    examineKeys(cmap, settings, report, { waitMs, remedy: MEND }),
  );
  if (config === undefined) return {};
  await examineSbd(config, report);

  const daemon = await askDaemon(settings.localSocketFile, waitMs).catch(failureOf);
  const view = daemon instanceof Break ? undefined : daemon;
  const connected = view !== undefined && isConnected(view);
  const reach = await examineRoute({ config, settings }, waitMs, (mark, step, message) => {
    // A daemon that is connected has what it read from the store earlier.
    const isSpared = connected && (step === "store" || step === "certificate");
    (isSpared ? transcript.reportForRestart : report)(mark, step, message);
  });
  const isOpen = reach !== undefined && transcript.breaks.length === 0;
  const judged = isOpen ? await examineMembership(node, daemon, config, reach, report) : undefined;

  // A daemon that is stopped, or is stock's, has no findings.
  const findings = judged?.findings ?? (view && ownFindings(view)) ?? outage?.health.findings;
  for (const found of findings ?? []) {
    // What the doctor has just met on the way is newer than the daemon's last try.
    const isStale = reach === undefined && isLinkFault(found);
    const leadsHere = SENT_TO_DOCTOR.includes(found.code);
    if (!isStale && !leadsHere && !transcript.has(found.problem)) reportFinding(report, found);
  }
  return { config, connected, health: judged ?? view?.health ?? outage?.health };
}
