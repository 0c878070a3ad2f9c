/** Tells a name that does not exist from DNS that does not answer. To getent they are the same. */
import { Resolver } from "node:dns/promises";
import { readFile } from "node:fs/promises";
import type { ArbitratorHost } from "../../corosync-conf/rules/device-config.js";
import { errorCode, errorMessage } from "../../pure/errors.js";
import { unresolved } from "../core/link/connection-errors.js";
import { linkFault, type LinkFault } from "../core/link/fault.js";

const ASK_MS_MAX = 1000;
const NO_ANSWER = /^E(TIMEOUT|CANCELLED|CONNREFUSED|SERVFAIL|REFUSED)$/;

async function usesDns(): Promise<boolean> {
  const read = (path: string): Promise<string> => readFile(path, "latin1").catch(() => "");
  const sources = /^\s*hosts:([^#\n]*)/m.exec(await read("/etc/nsswitch.conf"))?.[1] ?? "dns";
  return /\b(dns|resolve)\b/.test(sources) && /^nameserver\s/m.test(await read("/etc/resolv.conf"));
}

/** The name servers, if they give no verdict on the name. This resolver takes no thread. */
async function silentServers(name: string): Promise<string[] | undefined> {
  if (!(await usesDns())) return undefined;
  const resolver = new Resolver({ timeout: ASK_MS_MAX, tries: 1 });
  const overdue = setTimeout(() => resolver.cancel(), ASK_MS_MAX);
  const code = await resolver.resolve4(name).then(() => undefined, errorCode);
  clearTimeout(overdue);
  return NO_ANSWER.test(code ?? "") ? resolver.getServers() : undefined;
}

/** `error` is that of `lookUp`. Never rejects, and takes a second at most. */
export async function faultOfLookup(
  error: unknown,
  host: ArbitratorHost,
  family: 0 | 4 | 6,
): Promise<LinkFault> {
  const code = errorCode(error);
  if (code === "EAI_AGAIN") return unresolved(host, family, []);
  if (code === "ENOTFOUND") {
    return unresolved(host, family, await silentServers(host.host).catch(() => undefined));
  }
  return linkFault(
    "linkFailed",
    `its name could not be looked up (${errorMessage(error)}).`,
    `Check this node's memory and limit on processes, or put an address in ${host.key}.`,
  );
}
