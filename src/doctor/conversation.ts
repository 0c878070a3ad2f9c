/** A connection to the arbitrator for a command, which asks one thing at a time and waits. */
import { EventEmitter, on } from "node:events";
import type { SecureContext } from "node:tls";
import type { Message } from "../protocol/messages.js";
import { misbehaves } from "../qdevice/core/link/connection-errors.js";
import { causeOf, type LinkFault } from "../qdevice/core/link/fault.js";
import { faultOfRefusal } from "../qdevice/core/link/introduction.js";
import { Connection, type ConnectionInput } from "../qdevice/shell/connection.js";
import type { QdeviceSettings } from "../qdevice/settings.js";
import { within } from "./steps.js";

/** The fault is the one that the daemon would name. The message follows an address and a colon. */
export class LinkError extends Error {
  constructor(readonly fault: LinkFault) {
    super(causeOf(fault));
  }
}

function unexpected(what: string): LinkError {
  return new LinkError(misbehaves(`it sent an unexpected ${what}.`));
}

/** Rejects only with a `LinkError`. */
export class Conversation {
  private readonly connection: Connection;
  private readonly inputs: AsyncIterator<unknown>;
  private seq = 0;

  constructor(
    address: string,
    port: number,
    settings: QdeviceSettings,
    private readonly waitMs: number,
  ) {
    const emitter = new EventEmitter();
    this.inputs = on(emitter, "input");
    this.connection = new Connection(address, port, settings, (input) =>
      emitter.emit("input", input),
    );
  }

  /** Connects, and gives the reply to the preinit. */
  async greet(preinit: Omit<Message, "type">): Promise<Message> {
    await this.next();
    const reply = await this.ask({ type: "preinit", ...preinit });
    if (reply.type === "preinitReply") return reply;
    if (reply.type !== "serverError") throw unexpected(reply.type);
    throw new LinkError(faultOfRefusal(reply.error, preinit.clusterName, reply.reason));
  }

  /** Resolves only once the arbitrator's certificate and its name have passed. */
  async secure(secureContext: SecureContext | undefined): Promise<void> {
    this.connection.send({ type: "startTls", seq: ++this.seq });
    this.connection.startTls(secureContext);
    // A message that was sent in plaintext behind the last one must not pass for the handshake.
    if ((await this.next()).kind !== "secured") throw unexpected("message before TLS");
  }

  async ask(message: Message): Promise<Message> {
    this.connection.send({ seq: ++this.seq, ...message });
    const input = await this.next();
    if (input.kind !== "frame" || input.frame.type === "bad") throw unexpected("string of bytes");
    return input.frame;
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  private async next(): Promise<ConnectionInput> {
    const result = await within(this.waitMs, this.inputs.next(), new Error()).catch(() => {
      throw new LinkError(this.connection.silence);
    });
    const [input] = result.value as [ConnectionInput];
    if (input.kind === "closed") throw new LinkError(input.fault);
    return input;
  }
}
