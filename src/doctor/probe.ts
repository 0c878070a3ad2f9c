/** One visit to the arbitrator. It stops short of init, so it never counts as a member. */
import { EventEmitter, on } from "node:events";
import type { SecureContext } from "node:tls";
import { secondsInWords } from "../pure/words.js";
import { ERRORS, type Message } from "../protocol/messages.js";
import type { DeviceConfig } from "../corosync-conf/rules/device-config.js";
import { faultOfPreinitReply, refusal } from "../qdevice/core/link/introduction.js";
import { CLOSED_BY_ARBITRATOR } from "../qdevice/core/link/connection-errors.js";
import { Connection, type ConnectionInput } from "../qdevice/shell/connection.js";
import { endpointOf } from "../qdevice/core/paths/path.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { errorMessage } from "../pure/errors.js";
import { Break, type Step, within } from "./steps.js";

export interface Visitor {
  readonly config: DeviceConfig;
  readonly settings: QdeviceSettings;
  readonly secureContext: SecureContext | undefined;
  readonly waitMs: number;
}

const NOT_QNETD = "what answers is not a qnetd. Check quorum.device.net.host and port.";
/** A stock arbitrator says so before it hangs up. */
const CERTIFICATE_ALERT = /alert (bad certificate|certificate|unknown ca)/;
const CERTIFICATE_REFUSED =
  "it refused this node's certificate, and its log says why. Usually another CA signed it, " +
  "or the arbitrator's clock is outside its dates. Set that clock, or have the arbitrator " +
  "sign a new one with qnetd-certutil -s.";

/** Resolves with whether the connection used TLS. Rejects with a `Break` that names the endpoint. */
export async function probe(address: string, port: number, visitor: Visitor): Promise<boolean> {
  const { config, settings, secureContext, waitMs } = visitor;
  const emitter = new EventEmitter();
  const inputs = on(emitter, "input");
  const connection = new Connection(address, port, settings, (input) =>
    emitter.emit("input", input),
  );
  const silent = `no answer within ${secondsInWords(waitMs)}`;
  const frozen = `it took the connection, but gave ${silent}. Its qnetd is frozen or overloaded, or this is not a qnetd. Check that host.`;

  const next = async (late: string, hungUp = CLOSED_BY_ARBITRATOR): Promise<ConnectionInput> => {
    const [input] = (await within(waitMs, inputs.next(), new Error(late))).value as [
      ConnectionInput,
    ];
    if (input.kind !== "closed") return input;
    if (CERTIFICATE_ALERT.test(input.cause)) throw new Error(CERTIFICATE_REFUSED);
    throw new Error(input.cause === CLOSED_BY_ARBITRATOR ? hungUp : input.cause);
  };
  const ask = async (message: Message, hungUp?: string): Promise<Message> => {
    connection.send(message);
    const input = await next(frozen, hungUp);
    if (input.kind !== "frame" || input.frame.type === "bad") throw new Error(NOT_QNETD);
    return input.frame;
  };

  let step: Step = "port";
  try {
    await next(
      `${silent}, not even a refusal. Packets are being dropped: check that its host is up, ` +
        `and open TCP port ${port} in every firewall on the way.`,
    );
    const reply = await ask({ type: "preinit", seq: 1, clusterName: config.clusterName });
    if (reply.type === "serverError") throw new Error(refusal(reply.error));
    if (reply.type !== "preinitReply") throw new Error(NOT_QNETD);
    step = "TLS";
    const fault = faultOfPreinitReply(reply, config);
    if (fault !== undefined) throw new Error(fault);
    if (reply.tls === "off" || config.tls === "off") return false;
    connection.send({ type: "startTls", seq: 2 });
    connection.startTls(secureContext);
    await next(
      `the handshake got ${silent}. Check the arbitrator's load, and the path's MTU.`,
      CERTIFICATE_REFUSED,
    );
    // The arbitrator judges our certificate after our side of the handshake has ended. To be told
    // that init must come first shows that it passed.
    const { type, error } = await ask({ type: "echoRequest", seq: 3 }, CERTIFICATE_REFUSED);
    if (type === "serverError" && error !== ERRORS.initRequired) throw new Error(refusal(error));
    return true;
  } catch (error) {
    throw new Break(step, `${endpointOf(address, port)}: ${errorMessage(error)}`);
  } finally {
    await connection.close();
  }
}
