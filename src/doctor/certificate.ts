import { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext } from "node:tls";
import { authoritiesIn, type Credentials, type PartialCredentials } from "../pki/credentials.js";
import { expiryOf, expiryWarnings } from "../pki/expiry.js";
import { credentialsIn, partialCredentialsIn, requireStore } from "../pki/load.js";
import { tolerateDates } from "../pki/peer-check.js";
import { sameNameIgnoringCase } from "../protocol/values.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { errorMessage } from "../pure/errors.js";
import { howToCertify } from "../qdevice/core/link/tls-errors.js";
import { Break, type Report } from "./steps.js";

/** To follow a comma. Which kind of arbitrator it is, is not known yet. */
function reissue(clusterName: string): string {
  const how = (isStock: boolean): string => howToCertify({ clusterName, isStock });
  return `${how(false)} With a stock arbitrator, ${how(true)}`;
}

/** What an arbitrator's greeting asks of this node's store. */
export interface Demands {
  readonly tls: boolean;
  readonly certificate: boolean;
}

interface Store {
  readonly credentials: PartialCredentials;
  /** The credentials, or why they are not whole. */
  readonly whole: Credentials | Break;
}

/** As the daemon does, it takes a store that lacks the certificate or the CA. */
async function load(storeDir: string, nickname: string): Promise<Store> {
  let credentials: PartialCredentials | undefined;
  try {
    const contents = await requireStore(storeDir, "server");
    ({ credentials } = partialCredentialsIn(storeDir, contents, nickname, "server"));
    return { credentials, whole: credentialsIn(storeDir, contents, nickname, "server") };
  } catch (error) {
    const broke = new Break("store", errorMessage(error));
    if (credentials === undefined) throw broke;
    return { credentials, whole: broke };
  }
}

function faultOfName({ cert }: Credentials, clusterName: string): Break | undefined {
  const name = String(new X509Certificate(cert).toLegacyObject().subject.CN);
  if (sameNameIgnoringCase(name, clusterName)) return undefined;
  return new Break(
    "certificate",
    `It is for cluster "${name}", but cluster_name is "${clusterName}". Change that back. To keep ` +
      `the new name, ${reissue(clusterName)}`,
  );
}

function contextOf(credentials: PartialCredentials, clusterName: string): SecureContext {
  try {
    return createSecureContext(credentials);
  } catch (error) {
    throw new Break(
      "certificate",
      `TLS cannot use it (${errorMessage(error)}). To get a new one, ${reissue(clusterName)}`,
    );
  }
}

/** Gives what TLS needs, unless it is off. The arbitrator is asked only if something is amiss. */
export async function examineCertificate(
  { tls, clusterName }: DeviceConfig,
  { nssDbDir: storeDir, certNickname: nickname }: QdeviceSettings,
  report: Report,
  askDemands: () => Promise<Demands>,
): Promise<SecureContext | undefined> {
  if (tls === "off") {
    report("ok", "store", "Not needed, because tls is off.");
    return undefined;
  }
  const { credentials, whole } = await load(storeDir, nickname);
  const authorities = authoritiesIn(credentials);
  const isWhole = !(whole instanceof Break);
  if (isWhole) report("ok", "store", `${storeDir} has the certificate, its key and the CA.`);
  const flaw = isWhole ? faultOfName(whole, clusterName) : whole;
  if (flaw) {
    const demands = await askDemands();
    if (authorities.length === 0 ? demands.tls : demands.certificate) throw flaw;
    const excuse = demands.tls ? "asks for no certificate (-c off)" : "offers no TLS (-s off)";
    report("warn", flaw.step, `This does no harm while the arbitrator ${excuse}:\n${flaw.message}`);
  }
  const secureContext = contextOf(credentials, clusterName);
  if (isWhole && !flaw) {
    const expiry = expiryOf(whole);
    // Only the arbitrator's clock can make a fault of the dates, and the TLS step shows that.
    const warnings = expiryWarnings(expiry, { storeDir, nickname, peer: "server" }, Date.now());
    for (const warning of warnings) report("warn", "certificate", warning);
    const until = new Date(expiry.ownMs).toISOString().slice(0, 10);
    report("ok", "certificate", `For cluster "${clusterName}", valid until ${until}.`);
  }
  const warn = (message: string): void => report("warn", "TLS", message);
  return tolerateDates(secureContext, authorities, "server", warn);
}
