import { connect, type Socket } from "node:net";
import { connect as connectTls, type SecureContext } from "node:tls";
import { encode } from "../protocol/codec.js";
import { FrameReader } from "../protocol/frames.js";
import type { Message } from "../protocol/messages.js";
import type { DeviceInput } from "./device.js";
import { CLOSED_BY_ARBITRATOR, explainLinkError, WrongServerError } from "./link-errors.js";
import type { QdeviceSettings } from "./settings.js";

export type LinkInput = Extract<
  DeviceInput,
  { kind: "connected" | "secured" | "frame" | "closed" }
>;

export interface LinkTarget {
  readonly host: string;
  readonly port: number;
  readonly forceIpVersion: 0 | 4 | 6;
}

/** How long a closing connection may take to send what it has queued. */
const CLOSE_MS_MAX = 500;

/** One connection to the arbitrator: bytes to frames and back, through STARTTLS. */
export class Link {
  private socket: Socket;
  private readonly reader: FrameReader;
  private closed = false;

  constructor(
    { host, port, forceIpVersion: family }: LinkTarget,
    private readonly settings: QdeviceSettings,
    private readonly listener: (input: LinkInput) => void,
  ) {
    this.reader = new FrameReader(settings.initialReceiveBytesMax);
    this.socket = connect({ host, port, family, noDelay: true, autoSelectFamily: true });
    this.socket.once("connect", () => this.report({ kind: "connected" }));
    this.listen(this.socket);
  }

  send(message: Message): void {
    this.socket.write(encode(message));
  }

  startTls(secureContext: SecureContext | undefined): void {
    const expected = this.settings.qnetdCommonName;
    // Plaintext that came before the handshake must never pass for part of the TLS stream.
    this.reader.takeRest();
    this.socket.removeAllListeners("data");
    this.socket = connectTls({
      socket: this.socket,
      secureContext,
      rejectUnauthorized: true,
      // The CA also signs every cluster's certificate, so only this name marks the arbitrator.
      checkServerIdentity: (_host, { subject }) =>
        String(subject.CN).toLowerCase() === expected.toLowerCase()
          ? undefined
          : new WrongServerError(String(subject.CN), expected),
    });
    this.socket.once("secureConnect", () => this.report({ kind: "secured" }));
    this.listen(this.socket);
  }

  /** Reports nothing further. Resolves once the socket is gone. */
  close(): Promise<void> {
    this.closed = true;
    const { socket } = this;
    if (socket.connecting) socket.destroy();
    if (socket.destroyed) return Promise.resolve();
    const overdue = setTimeout(() => socket.destroy(), CLOSE_MS_MAX);
    socket.end();
    return new Promise((resolve) => socket.once("close", () => resolve(clearTimeout(overdue))));
  }

  private listen(socket: Socket): void {
    socket.on("data", (chunk: Buffer) => this.onData(socket, chunk));
    socket.on("error", (error) => this.report({ kind: "closed", cause: explainLinkError(error) }));
    socket.on("close", () => {
      if (socket === this.socket) this.report({ kind: "closed", cause: CLOSED_BY_ARBITRATOR });
    });
  }

  private onData(socket: Socket, chunk: Buffer): void {
    if (this.closed) return;
    this.reader.push(chunk);
    while (!this.closed && this.socket === socket) {
      const frame = this.reader.next();
      if (frame === undefined) return;
      if (frame.type === "initReply" && frame.replyBytesMax !== undefined) {
        this.reader.frameBytesMax = Math.min(frame.replyBytesMax, this.settings.receiveBytesMax);
      }
      this.report({ kind: "frame", frame });
    }
  }

  private report(input: LinkInput): void {
    if (!this.closed) this.listener(input);
  }
}
