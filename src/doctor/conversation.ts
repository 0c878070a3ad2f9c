/** A connection to the arbitrator for a command, which asks one thing at a time and waits. */
import { EventEmitter, on } from "node:events";
import type { SecureContext } from "node:tls";
import { secondsInWords } from "../pure/words.js";
import type { Message } from "../protocol/messages.js";
import { CLOSED_BY_ARBITRATOR } from "../qdevice/core/link/connection-errors.js";
import { refusal } from "../qdevice/core/link/introduction.js";
import { Connection, type ConnectionInput } from "../qdevice/shell/connection.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { within } from "./steps.js";

const NOT_QNETD = "what answers is not a qnetd. Check quorum.device.net.host and port.";
/** A stock arbitrator says so before it hangs up. */
const CERTIFICATE_ALERT = /alert (bad certificate|certificate|unknown ca)/;
export const CERTIFICATE_REFUSED =
  "it refused this node's certificate, and its log says why. Usually another CA signed it, " +
  "or the arbitrator's clock is outside its dates. Set that clock, or have the arbitrator " +
  "sign a new one with qnetd-certutil -s.";

/** Each error's message follows the arbitrator's address and a colon. */
export class Conversation {
  private readonly connection: Connection;
  private readonly inputs: AsyncIterator<unknown>;
  private readonly silent: string;
  private seq = 0;

  constructor(
    address: string,
    private readonly port: number,
    settings: QdeviceSettings,
    private readonly waitMs: number,
  ) {
    const emitter = new EventEmitter();
    this.inputs = on(emitter, "input");
    this.connection = new Connection(address, port, settings, (input) =>
      emitter.emit("input", input),
    );
    this.silent = `no answer within ${secondsInWords(waitMs)}`;
  }

  /** Connects, and gives the reply to the preinit. */
  async greet(preinit: Omit<Message, "type">): Promise<Message> {
    await this.next(
      `${this.silent}, not even a refusal. Packets are being dropped: check that its host is up, ` +
        `and open TCP port ${this.port} in every firewall on the way.`,
    );
    const reply = await this.ask({ type: "preinit", ...preinit });
    if (reply.type === "serverError") throw new Error(refusal(reply.error));
    if (reply.type !== "preinitReply") throw new Error(NOT_QNETD);
    return reply;
  }

  /** Resolves only once the arbitrator's certificate and its name have passed. */
  async secure(secureContext: SecureContext | undefined): Promise<void> {
    this.connection.send({ type: "startTls", seq: ++this.seq });
    this.connection.startTls(secureContext);
    const late = `the handshake got ${this.silent}. Check the arbitrator's load, and the path's MTU.`;
    // A message that was sent in plaintext behind the last one must not pass for the handshake.
    if ((await this.next(late, CERTIFICATE_REFUSED)).kind !== "secured") throw new Error(NOT_QNETD);
  }

  async ask(message: Message, hungUp?: string): Promise<Message> {
    this.connection.send({ seq: ++this.seq, ...message });
    const frozen = `it took the connection, but gave ${this.silent}. Its qnetd is frozen or overloaded, or this is not a qnetd. Check that host.`;
    const input = await this.next(frozen, hungUp);
    if (input.kind !== "frame" || input.frame.type === "bad") throw new Error(NOT_QNETD);
    return input.frame;
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  private async next(
    late: string,
    hungUp: string = CLOSED_BY_ARBITRATOR,
  ): Promise<ConnectionInput> {
    const [input] = (await within(this.waitMs, this.inputs.next(), new Error(late))).value as [
      ConnectionInput,
    ];
    if (input.kind !== "closed") return input;
    if (CERTIFICATE_ALERT.test(input.cause)) throw new Error(CERTIFICATE_REFUSED);
    throw new Error(input.cause === CLOSED_BY_ARBITRATOR ? hungUp : input.cause);
  }
}
