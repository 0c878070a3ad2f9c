import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext } from "node:tls";
import { certificatesNamed, pairWithKeys } from "../pki/contents.js";
import type { Credentials } from "../pki/credentials.js";
import { expiryOf, expiryWarnings } from "../pki/expiry.js";
import { loadCredentials } from "../pki/load.js";
import { readStore } from "../pki/read-store.js";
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
    // The store refuses an expired certificate, though the store itself is in order.
    const contents = await readStore(storeDir).catch(() => undefined);
    const own = contents ? pairWithKeys(certificatesNamed(contents, nickname), contents.keys) : [];
    const expired = own.map(({ certificate }) => Date.parse(certificate.validTo) < Date.now());
    const step = expired.length > 0 && expired.every(Boolean) ? "certificate" : "store";
    throw new Break(step, errorMessage(error));
  }
}

function faultOf(credentials: Credentials, clusterName: string, nowMs: number): string | undefined {
  const certificate = new X509Certificate(credentials.cert);
  const name = String(certificate.toLegacyObject().subject.CN);
  if (!sameNameIgnoringCase(name, clusterName)) {
    return `It is for cluster "${name}", but cluster_name is "${clusterName}". ${REISSUE}`;
  }
  if (Date.parse(certificate.validFrom) > nowMs) {
    return (
      `It is not valid until ${certificate.validFrom}, and this host's clock says ` +
      `${new Date(nowMs).toISOString()}. Set the clocks here and on the arbitrator.`
    );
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
  const fault = faultOf(credentials, clusterName, nowMs);
  if (fault !== undefined) throw new Break("certificate", fault);
  const expiry = expiryOf(credentials);
  const warnings = expiryWarnings(expiry, { storeDir, nickname, peer: "server" }, nowMs);
  if (expiry.caMs < nowMs) throw new Break("certificate", warnings.join("\n"));
  const secureContext = contextOf(credentials);
  for (const warning of warnings) report("warn", "certificate", warning);
  const until = new Date(expiry.ownMs).toISOString().slice(0, 10);
  report("ok", "certificate", `For cluster "${clusterName}", valid until ${until}.`);
  return secureContext;
}
