/** One visit to the arbitrator. It stops short of init, so it never counts as a member. */
import type { SecureContext } from "node:tls";
import { ERRORS, type GroupOptions } from "../protocol/messages.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { causeOf, type LinkFault } from "../qdevice/core/link/fault.js";
import { faultOfRefusal, judgePreinitReply } from "../qdevice/core/link/introduction.js";
import { endpointOf } from "../qdevice/core/paths/path.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import type { Demands } from "./certificate.js";
import { Conversation, LinkError } from "./conversation.js";
import { Break, type Step } from "./steps.js";

export interface Visitor {
  readonly config: DeviceConfig;
  readonly settings: QdeviceSettings;
  readonly secureContext: SecureContext | undefined;
  readonly waitMs: number;
  /** Leaves after the greeting, as a node without a usable store must. */
  readonly greetsOnly?: boolean;
}

export type Greeting = Demands & GroupOptions;

/** `where` is the arbitrator's name or endpoint. Each piece of evidence gets a line. */
export function breakOf(step: Step, where: string, fault: LinkFault): Break {
  const evidence = fault.evidence.filter((seen) => !seen.endsWith(` ${where}`));
  const lines = [`${where}: ${causeOf(fault)}`, ...evidence.map((seen) => `Seen: ${seen}`)];
  return new Break(step, lines.join("\n"));
}

/** Rejects with a `Break` that names the endpoint. */
export async function probe(address: string, port: number, visitor: Visitor): Promise<Greeting> {
  const { config, settings, secureContext, waitMs } = visitor;
  const conversation = new Conversation(address, port, settings, waitMs);
  let step: Step = "port";
  try {
    // With an instance id, it is told of a revocation as castvote's daemon would be.
    const reply = await conversation.greet({ clusterName: config.clusterName, instanceId: 0n });
    step = "TLS";
    const fault = judgePreinitReply(reply, config);
    if (fault !== undefined) throw new LinkError(fault);
    const tls = reply.tls !== "off" && config.tls !== "off";
    const { groupOwner, groupMembers } = reply;
    const certificate = tls && reply.clientCertRequired !== false;
    const greeting = { tls, certificate, groupOwner, groupMembers };
    if (!tls || visitor.greetsOnly) return greeting;
    await conversation.secure(secureContext);
    // The arbitrator judges our certificate after our side of the handshake has ended. To be told
    // that init must come first shows that it passed.
    const { type, error } = await conversation.ask({ type: "echoRequest" });
    if (type === "serverError" && error !== ERRORS.initRequired) {
      throw new LinkError(faultOfRefusal(error, config.clusterName));
    }
    return greeting;
  } catch (error) {
    throw error instanceof LinkError
      ? breakOf(step, endpointOf(address, port), error.fault)
      : error;
  } finally {
    await conversation.close();
  }
}
