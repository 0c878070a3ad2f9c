/** Tries every path to the arbitrator. While one works, the faults of the others are warnings. */
import type { ArbitratorHost } from "../corosync-conf/rules/device-config.js";
import { HOST_KEY } from "../corosync-conf/rules/hosts.js";
import { endpointOf, rankAddresses } from "../qdevice/core/paths/path.js";
import { errorCode, errorMessage } from "../pure/errors.js";
import { lookUp } from "../runtime/lookup.js";
import { probe, type Visitor } from "./probe.js";
import { Break, type Report, type Step } from "./steps.js";

interface Attempt {
  readonly endpoint?: string;
  readonly broke?: Break;
  readonly tls?: boolean;
}

async function tryHost({ key, host, port }: ArbitratorHost, visitor: Visitor): Promise<Attempt[]> {
  const family = visitor.config.forceIpVersion;
  let addresses: string[];
  try {
    addresses = rankAddresses(await lookUp(host, { family, waitMs: visitor.waitMs }));
  } catch (error) {
    const cause = errorCode(error) === "ENOTFOUND" ? "ENOTFOUND" : errorMessage(error);
    const message =
      `"${host}" does not resolve${family === 0 ? "" : ` to an IPv${family} address`} ` +
      `(${cause}). Correct ${key}, or add the name to DNS or /etc/hosts.`;
    return [{ broke: new Break("name", message) }];
  }
  return Promise.all(
    addresses.map(async (address) => {
      const endpoint = endpointOf(address, port);
      try {
        return { endpoint, tls: await probe(address, port, visitor) };
      } catch (error) {
        if (error instanceof Break) return { endpoint, broke: error };
        throw error;
      }
    }),
  );
}

export async function examineNetwork(visitor: Visitor, report: Report): Promise<void> {
  const { host, port, furtherHosts } = visitor.config;
  const hosts = [{ key: HOST_KEY, host, port }, ...furtherHosts];
  let attempts = (await Promise.all(hosts.map((it) => tryHost(it, visitor)))).flat();
  /** Drops the attempts that broke at this step, and lists the others. */
  const pass = (step: Step): string => {
    const faults = attempts.flatMap(({ broke }) => (broke?.step === step ? broke.message : []));
    attempts = attempts.filter(({ broke }) => broke?.step !== step);
    if (attempts.length === 0) throw new Break(step, faults.join("\n"));
    for (const fault of faults) report("warn", step, fault);
    return attempts.map(({ endpoint }) => endpoint).join(", ");
  };
  report("ok", "name", `The arbitrator is at ${pass("name")}.`);
  report("ok", "port", `A qnetd answers at ${pass("port")}.`);
  pass("TLS");
  if (attempts.every(({ tls }) => tls)) {
    report("ok", "TLS", "The arbitrator's certificate is good, and it lets this node in.");
  } else {
    const remedy = "Run qnetd without -s off, and set quorum.device.net.tls to required.";
    report("warn", "TLS", `Not in use, so neither end is verified. ${remedy}`);
  }
}
