/** A node that is reached as pcs reaches it. pcsd runs no command of ours, so it checks less. */
import { parseShaped } from "../../pure/shape.js";
import { errorMessage } from "../../pure/errors.js";
import type { Standing } from "../arbitrator/enrolment.js";
import type { Peer, Survey } from "../core/survey.js";
import type { ClusterNode } from "./node.js";
import { type Pcsd, RUN_PCS } from "./pcsd.js";
import { CHANGED_MEANWHILE } from "./shell-node.js";
import { requireConf, requireReport } from "./shell-survey.js";
import type { StandIn } from "./stand-in.js";

const UNTRIED =
  "pcsd cannot try its path to the arbitrator, so a firewall there would show only after the " +
  "change. To find out first, run this with --dry-run there.";
const NOT_ENABLED =
  "corosync does not start at boot there, so pcsd will not enable qdevice, and only " +
  '"pcs cluster start" will start it. To have it start with corosync, run this there afterwards.';
const NOT_A_SERVICE =
  "its corosync does not run as corosync.service, so pcsd would not start qdevice. Run this on " +
  "each node, with --each-node.";
const UNIT_REMEDY = "Check that castvote-qdevice is installed there, and its unit not masked.";

const SERVICE = { installed: "boolean", enabled: "boolean", running: "boolean" } as const;

interface Service {
  readonly installed: boolean;
  readonly enabled: boolean;
  readonly running: boolean;
  readonly version?: unknown;
}

type Services = Readonly<Record<"corosync" | "pacemaker" | "sbd", Service>>;

async function readServices(pcsd: Pcsd): Promise<Services> {
  const shape = { services: { corosync: SERVICE, pacemaker: SERVICE, sbd: SERVICE } };
  const reply = parseShaped((await pcsd("check_host")).toString(), shape);
  if (reply !== undefined) return (reply as { services: Services }).services;
  throw new Error(
    "its pcsd gave an unreadable list of services. Run this on each node, with --each-node.",
  );
}

/**
 * check_host looks for a unit "qdevice", which no system has. But pcs says when it cannot run the
 * daemon's tool. If pcsd refuses this, the lack shows at the certificate, still before the new file.
 */
async function lacksDaemon(pcsd: Pcsd): Promise<boolean> {
  const command = JSON.stringify(["quorum", "device", "status"]);
  const reply = await pcsd(RUN_PCS, { command }).catch(() => "");
  return /unable to run command \S*corosync-qdevice-tool/.test(reply.toString());
}

export class PcsdNode implements ClusterNode {
  /** Asked once, since each answer takes pcsd seconds. */
  private system: Promise<[services: Services, lacksDaemon: boolean]> | undefined;

  constructor(
    readonly peer: Peer,
    private readonly pcsd: Pcsd,
    private readonly standIn: StandIn,
  ) {}

  async survey(): Promise<Survey> {
    const [conf, quorum, [{ corosync, pacemaker, sbd }, isLacking]] = await Promise.all([
      this.readConf(),
      this.pcsd("get_quorum_info"),
      this.readSystem(),
    ]);
    const usesSbd = sbd.enabled || sbd.running;
    const sbdText = usesSbd ? (await this.pcsd("get_sbd_config")).toString() : undefined;
    return {
      conf: requireConf(conf, "corosync.conf"),
      keys: null,
      keyFileHash: null,
      quorum: requireReport(quorum.toString()),
      corosyncVersion: typeof corosync.version === "string" ? corosync.version : "",
      missingPrograms: isLacking ? ["corosync-qdevice"] : [],
      unit: "unknown",
      hasStore: false,
      hasPacemaker: pacemaker.installed,
      sbd:
        sbdText === undefined
          ? null
          : { path: "SBD's configuration", text: sbdText, changedSinceStart: false },
    };
  }

  /** This node's corosync has judged the same file. */
  async testConf(): Promise<void> {}

  /** pcsd keeps the old file itself, under the time in seconds. */
  async installConf(before: Buffer, after: Buffer): Promise<void> {
    if (!(await this.readConf()).equals(before)) throw new Error(CHANGED_MEANWHILE);
    await this.pcsd("set_corosync_conf", { corosync_conf: after.toString("latin1") });
    if ((await this.readConf()).equals(after)) return;
    throw new Error(
      "pcsd did not store corosync.conf as it was sent. Run this on each node, with --each-node.",
    );
  }

  async examine(token: string, connected: readonly number[]): Promise<Standing> {
    const standing = await this.standIn.ask("examine", token, connected);
    if (standing.certificate === "inStore") return standing;
    const [{ corosync }] = await this.readSystem();
    if (!corosync.running) throw new Error(NOT_A_SERVICE);
    return { ...standing, warnings: corosync.enabled ? [UNTRIED] : [UNTRIED, NOT_ENABLED] };
  }

  certify(token: string, connected: readonly number[]): Promise<Standing> {
    return this.standIn.ask("certify", token, connected);
  }

  async installCertificate(token: string): Promise<void> {
    const bundle = this.standIn.bundle(token);
    if (!bundle) return;
    await this.pcsd("qdevice_net_client_init_certificate_storage", { ca_certificate: bundle.ca });
    await this.pcsd("qdevice_net_client_import_certificate", { certificate: bundle.pkcs12 });
  }

  async retireStore(): Promise<void> {
    await this.pcsd("qdevice_net_client_destroy");
  }

  /** pcsd enables it only where corosync is enabled. Elsewhere `pcs cluster start` starts it. */
  async setEnabled(enabled: boolean): Promise<void> {
    await this.onUnit(enabled ? "qdevice_client_enable" : "qdevice_client_disable");
  }

  async stopDaemon(): Promise<void> {
    await this.pcsd("qdevice_client_stop");
  }

  async startDaemon(): Promise<void> {
    await this.onUnit("qdevice_client_start");
  }

  /** pcsd does not pass on why systemd refused. */
  private async onUnit(command: string): Promise<void> {
    await this.pcsd(command).catch((cause: unknown) => {
      throw new Error(`${errorMessage(cause)} ${UNIT_REMEDY}`);
    });
  }

  private readSystem(): Promise<[services: Services, lacksDaemon: boolean]> {
    return (this.system ??= Promise.all([readServices(this.pcsd), lacksDaemon(this.pcsd)]));
  }

  private readConf(): Promise<Buffer> {
    return this.pcsd("get_corosync_conf");
  }
}
