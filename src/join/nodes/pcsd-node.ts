/** A node that is reached as pcs reaches it. pcsd runs no command of ours, so it checks less. */
import { isShaped, oneOf, parseShaped } from "../../pure/shape.js";
import { errorMessage } from "../../pure/errors.js";
import type { Standing } from "../arbitrator/enrolment.js";
import type { Peer, Survey } from "../core/survey.js";
import type { ClusterNode } from "./node.js";
import type { Pcsd } from "./pcsd.js";
import { CHANGED_MEANWHILE } from "./shell-node.js";
import { requireConf, requireReport } from "./shell-survey.js";
import type { StandIn } from "./stand-in.js";

const UNTRIED =
  "pcsd cannot try its path to the arbitrator, so a firewall there would show only after the " +
  "change. To find out first, run this with --dry-run there.";

export class PcsdNode implements ClusterNode {
  constructor(
    readonly peer: Peer,
    private readonly pcsd: Pcsd,
    private readonly standIn: StandIn,
  ) {}

  async survey(): Promise<Survey> {
    const [conf, quorum, sbd] = await Promise.all([
      this.readConf(),
      this.pcsd("get_quorum_info"),
      this.pcsd("check_sbd", { device_list: "[]" }),
    ]);
    const state = parseShaped(sbd.toString(), {});
    const usesSbd = ["enabled", "running"].some((flag) =>
      isShaped(state, { sbd: { [flag]: oneOf(true) } }),
    );
    const sbdText = usesSbd ? (await this.pcsd("get_sbd_config")).toString() : undefined;
    return {
      conf: requireConf(conf, "corosync.conf"),
      keys: null,
      quorum: requireReport(quorum.toString()),
      corosyncVersion: "",
      missingPrograms: [],
      unit: "unknown",
      hasStore: false,
      hasPacemaker: true,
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
    return { ...standing, warnings: standing.certificate === "inStore" ? [] : [UNTRIED] };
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
    await this.pcsd(enabled ? "qdevice_client_enable" : "qdevice_client_disable").catch(
      (cause: unknown) => {
        throw new Error(
          `${errorMessage(cause)} Check that castvote-qdevice is installed there, and its unit not masked.`,
        );
      },
    );
  }

  async stopDaemon(): Promise<void> {
    await this.pcsd("qdevice_client_stop");
  }

  async startDaemon(): Promise<void> {
    await this.pcsd("qdevice_client_start");
  }

  private readConf(): Promise<Buffer> {
    return this.pcsd("get_corosync_conf");
  }
}
