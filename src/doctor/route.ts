/** From a configuration to the arbitrator: the steps that need neither corosync nor a daemon. */
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { examineCertificate } from "./certificate.js";
import { askDemands, examineNetwork, type Reach } from "./network.js";
import { attempt, type Report } from "./steps.js";

export interface Route {
  readonly config: DeviceConfig;
  readonly settings: QdeviceSettings;
}

function essenceOf({ config, settings }: Route): string {
  const { clusterName, host, port, furtherHosts, tls, forceIpVersion } = config;
  const { nssDbDir, certNickname, qnetdCommonName } = settings;
  const ofStore = tls === "off" ? [] : [nssDbDir, certNickname, qnetdCommonName];
  return JSON.stringify([clusterName, host, port, furtherHosts, tls, forceIpVersion, ofStore]);
}

export function isSameRoute(a: Route, b: Route): boolean {
  return essenceOf(a) === essenceOf(b);
}

/**
 * Gives undefined if the arbitrator answered at no address. The port is tried even without
 * a store, since opening it may take another person and another day.
 */
export async function examineRoute(
  route: Route,
  waitMs: number,
  report: Report,
): Promise<Reach | undefined> {
  const bare = { ...route, waitMs, secureContext: undefined, greetsOnly: true };
  const equipped = await attempt(report, async () => {
    const { config, settings } = route;
    const secureContext = await examineCertificate(config, settings, report, () =>
      askDemands(bare),
    );
    return { ...route, waitMs, secureContext };
  });
  return attempt(report, () => examineNetwork(equipped ?? bare, report));
}
