/** Tries settings without joining: as far as the arbitrator's verdict on this node's certificate. */
import type { SecureContext } from "node:tls";
import type { ArbitratorHost, DeviceConfig } from "../../corosync-conf/rules/device-config.js";
import { HOST_KEY } from "../../corosync-conf/rules/hosts.js";
import { ERRORS } from "../../protocol/messages.js";
import { lookUp } from "../../runtime/lookup.js";
import { misbehaves } from "../core/link/connection-errors.js";
import { mostTelling, type LinkFault } from "../core/link/fault.js";
import { faultOfRefusal, judgePreinitReply } from "../core/link/introduction.js";
import { rankAddresses } from "../core/paths/path.js";
import type { QdeviceSettings } from "../settings.js";
import { Connection } from "./connection.js";
import { faultOfLookup } from "./name-fault.js";

export interface Trial {
  readonly config: DeviceConfig;
  readonly settings: QdeviceSettings;
  readonly secureContext: SecureContext | undefined;
  readonly signal: AbortSignal;
}

/** Undefined if it passed. */
type Outcome = LinkFault | undefined;

function tryAddress(address: string, port: number, trial: Trial): Promise<Outcome> {
  const { config, settings, secureContext, signal } = trial;
  return new Promise((resolve) => {
    const finish = (outcome: Outcome): void => {
      clearTimeout(overdue);
      signal.removeEventListener("abort", giveUp);
      void connection.close();
      resolve(outcome);
    };
    const giveUp = (): void => finish(connection.silence);
    const overdue = setTimeout(giveUp, config.connectTimeoutMs);
    signal.addEventListener("abort", giveUp);
    const connection = new Connection(address, port, settings, (input) => {
      const { clusterName } = config;
      if (input.kind === "closed") return finish(input.fault);
      if (input.kind === "connected") {
        return connection.send({ type: "preinit", seq: 1, clusterName, instanceId: 0n });
      }
      // To be told that init must come first shows that the certificate has passed.
      if (input.kind === "secured") return connection.send({ type: "echoRequest", seq: 3 });
      const { frame } = input;
      if (frame.type === "serverError") {
        const passed = frame.error === ERRORS.initRequired;
        return finish(passed ? undefined : faultOfRefusal(frame.error, clusterName));
      }
      if (frame.type !== "preinitReply" || frame.seq !== 1) {
        return finish(misbehaves("it does not answer as an arbitrator."));
      }
      const fault = judgePreinitReply(frame, config);
      if (fault || frame.tls === "off" || config.tls === "off") return finish(fault);
      connection.send({ type: "startTls", seq: 2 });
      connection.startTls(secureContext);
    });
  });
}

async function tryHost(host: ArbitratorHost, trial: Trial): Promise<Outcome[]> {
  const { signal, config } = trial;
  const family = config.forceIpVersion;
  try {
    const addresses = rankAddresses(await lookUp(host.host, { family, signal }));
    signal.throwIfAborted();
    return await Promise.all(addresses.map((address) => tryAddress(address, host.port, trial)));
  } catch (error) {
    return [await faultOfLookup(error, host, family)];
  }
}

/** Passes if any path does. Never rejects. */
export async function runTrial(trial: Trial): Promise<Outcome> {
  const { host, port, furtherHosts } = trial.config;
  const hosts = [{ key: HOST_KEY, host, port }, ...furtherHosts];
  const outcomes = (await Promise.all(hosts.map((each) => tryHost(each, trial)))).flat();
  return outcomes.includes(undefined) ? undefined : mostTelling(outcomes);
}
