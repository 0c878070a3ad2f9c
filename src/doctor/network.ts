/** Tries every path to the arbitrator. While one works, the faults of the others are warnings. */
import type { ArbitratorHost } from "../corosync-conf/rules/device-config.js";
import { HOST_KEY } from "../corosync-conf/rules/hosts.js";
import { endpointOf, rankAddresses } from "../qdevice/core/paths/path.js";
import { faultOfLookup } from "../qdevice/shell/name-fault.js";
import { lookUp } from "../runtime/lookup.js";
import type { Demands } from "./certificate.js";
import { examineGroupPaths, type TriedPath } from "./group-paths.js";
import { breakOf, type Greeting, probe, type Visitor } from "./probe.js";
import { Break, type Report, type Step } from "./steps.js";

export interface Reach {
  /** Those at which the arbitrator answered. */
  readonly addresses: readonly string[];
  /** It is a group, and this node does not depend on one of its members. */
  readonly inGroup: boolean;
}

interface Attempt extends TriedPath {
  readonly endpoint?: string;
  readonly broke?: Break;
  readonly demands?: Greeting;
}

async function tryHost({ key, host, port }: ArbitratorHost, visitor: Visitor): Promise<Attempt[]> {
  const family = visitor.config.forceIpVersion;
  let addresses: string[];
  try {
    addresses = rankAddresses(await lookUp(host, { family, waitMs: visitor.waitMs }));
  } catch (error) {
    const fault = await faultOfLookup(error, { key, host, port }, family);
    return [{ host, port, broke: breakOf("name", JSON.stringify(host), fault) }];
  }
  return Promise.all(
    addresses.map(async (address) => {
      const endpoint = endpointOf(address, port);
      try {
        return { host, port, address, endpoint, demands: await probe(address, port, visitor) };
      } catch (error) {
        if (error instanceof Break) return { host, port, address, endpoint, broke: error };
        throw error;
      }
    }),
  );
}

async function tryAll(visitor: Visitor): Promise<Attempt[]> {
  const { host, port, furtherHosts } = visitor.config;
  const hosts = [{ key: HOST_KEY, host, port }, ...furtherHosts];
  return (await Promise.all(hosts.map((it) => tryHost(it, visitor)))).flat();
}

/** An arbitrator that does not answer is taken to ask for everything, as it does by default. */
export async function askDemands(visitor: Visitor): Promise<Demands> {
  const heard = (await tryAll({ ...visitor, greetsOnly: true })).flatMap((it) => it.demands ?? []);
  const asks = (what: keyof Demands): boolean => heard.length === 0 || heard.some((it) => it[what]);
  return { tls: asks("tls"), certificate: asks("certificate") };
}

export async function examineNetwork(visitor: Visitor, report: Report): Promise<Reach> {
  const paths = await tryAll(visitor);
  let attempts = paths;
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
  if (attempts.every(({ demands }) => demands?.tls) && visitor.greetsOnly) {
    report("note", "TLS", "Not tested, for want of a usable store and certificate.");
  } else if (attempts.every(({ demands }) => demands?.tls)) {
    report("ok", "TLS", "The arbitrator's certificate is good, and it lets this node in.");
  } else {
    const remedy = "Run qnetd without -s off, and set quorum.device.net.tls to required.";
    report("warn", "TLS", `Not in use, so neither end is verified. ${remedy}`);
  }
  const group = attempts.find(({ demands }) => demands?.groupOwner !== undefined)?.demands;
  return {
    addresses: attempts.flatMap(({ address }) => address ?? []),
    inGroup: group !== undefined && (await examineGroupPaths(group, paths, visitor.waitMs, report)),
  };
}
