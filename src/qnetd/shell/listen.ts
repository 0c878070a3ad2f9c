import { once } from "node:events";
import { isIP, type Server } from "node:net";
import { errorCode, systemErrorText } from "../../pure/errors.js";
import { lookUp } from "../../runtime/lookup.js";
import type { QnetdSettings } from "../settings.js";

const REMEDIES: Readonly<Record<string, string>> = {
  EADDRINUSE: "Stop the other arbitrator that uses this port, or choose another with -p.",
  EACCES: "Ports below 1024 need privileges; choose another with -p.",
};

async function hostOf(
  { listenAddress, addressFamily }: QnetdSettings,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  // Given no host, Node listens on both families, or on IPv4 where there is no IPv6.
  // As with stock, the socket that -6 asks for takes IPv4 connections too.
  if (listenAddress === undefined) return addressFamily && { 4: "0.0.0.0", 6: "::" }[addressFamily];
  const [address] = await lookUp(listenAddress, { family: addressFamily, signal });
  const family = isIP(address);
  if (family !== (addressFamily ?? family)) throw new Error(`it is no IPv${addressFamily} address`);
  return address;
}

export async function listen(
  server: Server,
  settings: QnetdSettings,
  signal?: AbortSignal,
): Promise<void> {
  const { listenAddress = "*", port, listenBacklog: backlog } = settings;
  try {
    server.listen({ host: await hostOf(settings, signal), port, backlog });
    await once(server, "listening");
  } catch (error) {
    const remedy =
      REMEDIES[errorCode(error) ?? ""] ?? "Check -l, -4 and -6 against this host's addresses.";
    throw new Error(
      `Can't listen on ${listenAddress}:${port}: ${systemErrorText(error)}. ${remedy}`,
      {
        cause: error,
      },
    );
  }
}
