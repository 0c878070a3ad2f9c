import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext } from "node:tls";
import { authoritiesIn, type Credentials } from "../pki/credentials.js";
import { expiryOf, expiryWarnings } from "../pki/expiry.js";
import { loadCredentials } from "../pki/load.js";
import { tolerateDates } from "../pki/peer-check.js";
import { sameNameIgnoringCase } from "../protocol/values.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { errorMessage } from "../pure/errors.js";
import { Break, type Report } from "./steps.js";

const REISSUE = 'Issue a new one, starting with "qdevice-net-certutil -r -n NAME".';

async function load(storeDir: string, nickname: string): Promise<Credentials> {
  try {
    return await loadCredentials(storeDir, nickname, "server");
  } catch (error) {
    throw new Break("store", errorMessage(error));
  }
}

function faultOf(credentials: Credentials, clusterName: string): string | undefined {
  const certificate = new X509Certificate(credentials.cert);
  const name = String(certificate.toLegacyObject().subject.CN);
  if (!sameNameIgnoringCase(name, clusterName)) {
    return `It is for cluster "${name}", but cluster_name is "${clusterName}". ${REISSUE}`;
  }
  return undefined;
}

function contextOf(credentials: Credentials): SecureContext {
  try {
    return createSecureContext(credentials);
  } catch (error) {
    throw new Break("certificate", `TLS cannot use it (${errorMessage(error)}). ${REISSUE}`);
  }
}

/** Gives what TLS needs, unless it is off. */
export async function examineCertificate(
  { tls, clusterName }: DeviceConfig,
  { nssDbDir: storeDir, certNickname: nickname }: QdeviceSettings,
  report: Report,
): Promise<SecureContext | undefined> {
  if (tls === "off") {
    report("ok", "store", "Not needed, because tls is off.");
    return undefined;
  }
  const credentials = await load(storeDir, nickname);
  report("ok", "store", `${storeDir} has the certificate, its key and the CA.`);
  const nowMs = Date.now();
  const fault = faultOf(credentials, clusterName);
  if (fault !== undefined) throw new Break("certificate", fault);
  const expiry = expiryOf(credentials);
  // Only the arbitrator's clock can make a fault of the dates, and the TLS step shows that.
  const warnings = expiryWarnings(expiry, { storeDir, nickname, peer: "server" }, nowMs);
  const secureContext = contextOf(credentials);
  for (const warning of warnings) report("warn", "certificate", warning);
  const until = new Date(expiry.ownMs).toISOString().slice(0, 10);
  report("ok", "certificate", `For cluster "${clusterName}", valid until ${until}.`);
  const warn = (message: string): void => report("warn", "TLS", message);
  return tolerateDates(secureContext, authoritiesIn(credentials), "server", warn);
}
