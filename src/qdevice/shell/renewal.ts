/** Renews a certificate that came by joining. A process of its own does it, so that no poll waits. */
import { execFile } from "node:child_process";
import type { X509Certificate } from "node:crypto";
import { fileURLToPath } from "node:url";
import type { DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import { isDueForRenewal } from "../../pki/dates.js";
import type { CertificateEvent } from "../../pure/event.js";
import { parseShaped } from "../../pure/shape.js";
import type { QdeviceSettings } from "../settings.js";

// Spelled from the package's root, so that it also holds when this file runs from src/.
const CASTVOTE = fileURLToPath(new URL("../../../dist/cli/castvote.js", import.meta.url));
const LOOK_MS = 5000;
const RETRY_MS = 6 * 3_600_000;
const RENEWAL_MS_MAX = 300_000;

export interface Renewable {
  readonly certificate: X509Certificate;
  readonly config: DeviceConfig;
}

export class Renewal {
  private readonly timer = setInterval(() => this.look(), LOOK_MS).unref();
  private nextTryMs = -Infinity;

  constructor(
    private readonly settings: QdeviceSettings,
    /** Undefined while the node is not connected. */
    private readonly current: () => Renewable | undefined,
    private readonly publish: (event: CertificateEvent) => void,
  ) {}

  stop(): void {
    clearInterval(this.timer);
  }

  private look(): void {
    const current = performance.now() < this.nextTryMs ? undefined : this.current();
    if (!current || !isDueForRenewal(current.certificate, Date.now())) return;
    this.nextTryMs = performance.now() + RETRY_MS;
    const { clusterName, host, port, furtherHosts } = current.config;
    const { nssDbDir, certNickname, qnetdCommonName } = this.settings;
    const order = {
      clusterName,
      addresses: [{ host, port }, ...furtherHosts],
      settings: { nssDbDir, certNickname, qnetdCommonName },
    };
    const onEnd = (error: Error | null, stdout: string, stderr: string): void => {
      const renewed = parseShaped(stdout, { value: "string" }) as { value: string } | undefined;
      const why = error
        ? stderr.trim() || `${error.message.trim()}.`
        : "By the arbitrator's clock it is not due. Check both clocks.";
      const message = renewed
        ? `Renewed this node's certificate, until ${renewed.value}.`
        : `This node's certificate lasts until ${current.certificate.validTo}, and was not renewed. ${why} The next try is in 6 hours.`;
      this.publish({ type: "certificate", level: renewed ? "notice" : "warn", message });
    };
    try {
      const child = execFile(
        process.execPath,
        [CASTVOTE, "step", "renew"],
        { timeout: RENEWAL_MS_MAX },
        onEnd,
      );
      child.stdin?.on("error", () => undefined).end(JSON.stringify(order));
    } catch (error) {
      onEnd(error as Error, "", "");
    }
  }
}
