/** Gets the certificate of a node that cannot ask for its own, and keeps it here until it is imported. */
import { join } from "node:path";
import type { QdeviceSettings } from "../../qdevice/settings.js";
import { Refused } from "../arbitrator/desk-client.js";
import { type Bundle, Enrolment, type Standing } from "../arbitrator/enrolment.js";
import { clearStaged, stageFile } from "../arbitrator/stage.js";
import { parseToken } from "../arbitrator/token.js";

export class StandIn {
  constructor(
    private readonly nodeId: number,
    private readonly settings: QdeviceSettings,
  ) {}

  /** Its store cannot be read from here, but being connected proves it. */
  async ask(
    step: "examine" | "certify",
    token: string,
    connected: readonly number[],
  ): Promise<Standing> {
    if (!connected.includes(this.nodeId)) {
      const enrolment = this.enrolment(token);
      const standing = await enrolment[step]().catch((cause: unknown) => {
        const hint =
          'If that node has its certificate already, run "systemctl start corosync-qdevice" there.';
        throw cause instanceof Refused ? new Error(`${cause.message} ${hint}`) : cause;
      });
      return { ...standing, warnings: [] };
    }
    if (step === "certify") clearStaged(this.settings.nssDbDir, this.nodeId);
    return { certificate: "inStore", connected, warnings: [] };
  }

  bundle(token: string): Bundle | undefined {
    return this.enrolment(token).bundle();
  }

  /** Leaves a file for the administrator to copy, and gives its path. */
  handOver(name: string, data: Buffer): string {
    return stageFile(this.settings.nssDbDir, join(`for-node-${this.nodeId}`, name), data);
  }

  private enrolment(token: string): Enrolment {
    return new Enrolment(parseToken(token), this.nodeId, this.settings, true);
  }
}
