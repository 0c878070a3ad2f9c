/** A node that has no castvote and cannot be reached. The administrator takes each step there. */
import { shellWord } from "../../pure/words.js";
import { NODE_STORE_DIR } from "../../pki/node-store.js";
import type { Standing } from "../arbitrator/enrolment.js";
import { labelOf, type Peer, type Survey } from "../core/survey.js";
import type { ClusterNode } from "./node.js";
import type { StandIn } from "./stand-in.js";

const UNCHECKED =
  "nothing can be checked there. See that it has corosync-qdevice, and reaches the arbitrator.";

export class ManualNode implements ClusterNode {
  readonly takesFileUnseen = true;
  private hasDaemon = false;

  constructor(
    readonly peer: Peer,
    private readonly local: ClusterNode,
    private readonly confFile: string,
    private readonly standIn: StandIn,
    private readonly instruct: (lines: readonly string[]) => Promise<void>,
  ) {}

  /** It is taken to be like this node. */
  async survey(): Promise<Survey> {
    const own = await this.local.survey();
    this.hasDaemon = own.quorum.members.some(
      ({ id, hasDaemon }) => id === this.peer.id && hasDaemon,
    );
    return { ...own, keys: null, unit: "unknown", hasStore: false, sbd: null };
  }

  async testConf(): Promise<void> {}

  installConf(_before: Buffer, after: Buffer, suffix: string): Promise<void> {
    const file = shellWord(this.confFile);
    return this.have(
      [this.standIn.handOver("corosync.conf", after)],
      [`cp -p ${file} ${file}${suffix}`, `cat corosync.conf >${file}`],
    );
  }

  async examine(token: string, connected: readonly number[]): Promise<Standing> {
    return { ...(await this.standIn.ask("examine", token, connected)), warnings: [UNCHECKED] };
  }

  certify(token: string, connected: readonly number[]): Promise<Standing> {
    return this.standIn.ask("certify", token, connected);
  }

  async installCertificate(token: string): Promise<void> {
    const bundle = this.standIn.bundle(token);
    if (!bundle) return;
    const files = [
      this.standIn.handOver("qnetd-cacert.crt", Buffer.from(bundle.ca, "base64")),
      this.standIn.handOver("qdevice-net-node.p12", Buffer.from(bundle.pkcs12, "base64")),
    ];
    await this.have(files, [
      `rm -rf ${NODE_STORE_DIR}`,
      "corosync-qdevice-net-certutil -i -c qnetd-cacert.crt",
      "corosync-qdevice-net-certutil -m -c qdevice-net-node.p12",
      "rm qdevice-net-node.p12",
    ]);
  }

  async retireStore(): Promise<void> {}

  /** That is part of stopping and starting, so that there is less to type. */
  async setEnabled(): Promise<void> {}

  async stopDaemon(): Promise<void> {
    if (this.hasDaemon) await this.have([], ["systemctl disable --now corosync-qdevice"]);
  }

  startDaemon(): Promise<void> {
    return this.have([], ["systemctl enable --now corosync-qdevice"]);
  }

  private have(files: readonly string[], commands: readonly string[]): Promise<void> {
    const indented = (lines: readonly string[]): string[] => lines.map((line) => `    ${line}`);
    const copy = files.length > 0 ? [`Copy to ${labelOf(this.peer)}:`, ...indented(files)] : [];
    return this.instruct([...copy, `Run as root on ${labelOf(this.peer)}:`, ...indented(commands)]);
  }
}
