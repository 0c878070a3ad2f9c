/** One visit to the arbitrator. It stops short of init, so it never counts as a member. */
import type { SecureContext } from "node:tls";
import { ERRORS } from "../protocol/messages.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { faultOfPreinitReply, refusal } from "../qdevice/core/link/introduction.js";
import { endpointOf } from "../qdevice/core/paths/path.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { errorMessage } from "../pure/errors.js";
import { CERTIFICATE_REFUSED, Conversation } from "./conversation.js";
import { Break, type Step } from "./steps.js";

export interface Visitor {
  readonly config: DeviceConfig;
  readonly settings: QdeviceSettings;
  readonly secureContext: SecureContext | undefined;
  readonly waitMs: number;
}

/** Resolves with whether the connection used TLS. Rejects with a `Break` that names the endpoint. */
export async function probe(address: string, port: number, visitor: Visitor): Promise<boolean> {
  const { config, settings, secureContext, waitMs } = visitor;
  const conversation = new Conversation(address, port, settings, waitMs);
  let step: Step = "port";
  try {
    // With an instance id, it is told of a revocation as castvote's daemon would be.
    const reply = await conversation.greet({ clusterName: config.clusterName, instanceId: 0n });
    step = "TLS";
    const fault = faultOfPreinitReply(reply, config);
    if (fault !== undefined) throw new Error(fault);
    if (reply.tls === "off" || config.tls === "off") return false;
    await conversation.secure(secureContext);
    // The arbitrator judges our certificate after our side of the handshake has ended. To be told
    // that init must come first shows that it passed.
    const { type, error } = await conversation.ask({ type: "echoRequest" }, CERTIFICATE_REFUSED);
    if (type === "serverError" && error !== ERRORS.initRequired) throw new Error(refusal(error));
    return true;
  } catch (error) {
    throw new Break(step, `${endpointOf(address, port)}: ${errorMessage(error)}`);
  } finally {
    await conversation.close();
  }
}
