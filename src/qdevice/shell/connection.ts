import { connect, type Socket } from "node:net";
import { connect as connectTls, type SecureContext, type TLSSocket } from "node:tls";
import { faultOfPeer } from "../../pki/peer-check.js";
import { encode } from "../../protocol/codec.js";
import { FrameReader } from "../../protocol/frames.js";
import type { Message } from "../../protocol/messages.js";
import { sameNameIgnoringCase } from "../../protocol/values.js";
import type { DeviceInput } from "../core/inputs.js";
import {
  CertificateError,
  CLOSED_BY_ARBITRATOR,
  explainConnectionError,
  WrongServerError,
} from "../core/link/connection-errors.js";
import type { QdeviceSettings } from "../settings.js";

export type ConnectionInput = Extract<
  DeviceInput,
  { kind: "connected" | "secured" | "frame" | "closed" }
>;

/** How long a closing connection may take to send what it has queued. */
const CLOSE_MS_MAX = 500;
const SEND_BUFFER_BYTES_MIN = 32_768;
/** An arbitrator answers what it is asked and announces votes: a few messages a second. */
const FRAMES_PER_SECOND_MAX = 500;

/** One connection to the arbitrator: bytes to frames and back, through STARTTLS. */
export class Connection {
  private socket: Socket;
  private readonly reader: FrameReader;
  private closed = false;
  private secondEndsMs = -Infinity;
  private framesThisSecond = 0;

  constructor(
    address: string,
    port: number,
    private readonly settings: QdeviceSettings,
    private readonly listener: (input: ConnectionInput) => void,
  ) {
    this.reader = new FrameReader(settings.initialReceiveBytesMax);
    this.socket = connect({ host: address, port, noDelay: true });
    this.socket.once("connect", () => this.report({ kind: "connected" }));
    this.listen(this.socket);
  }

  send(message: Message): void {
    const { socket, settings } = this;
    if (socket.destroyed) return;
    socket.write(encode(message));
    // net_min_msg_send_size can be far less than a message takes.
    const bufferBytes = Math.max(settings.sendBytesMin, SEND_BUFFER_BYTES_MIN);
    if (socket.writableLength <= settings.sendBuffersMax * bufferBytes) return;
    socket.destroy();
    const cause = "it does not read what it is sent (net_max_send_buffers). Check its host's load.";
    // The sender is in the middle of a step.
    queueMicrotask(() => this.report({ kind: "closed", cause }));
  }

  startTls(secureContext: SecureContext | undefined): void {
    // Plaintext that came before the handshake must never pass for part of the TLS stream.
    this.reader.takeRest();
    this.socket.removeAllListeners("data");
    // The verdict is ours, below. It comes before any data, and again after a renegotiation.
    const socket = connectTls({
      socket: this.socket,
      secureContext,
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    this.socket = socket;
    socket.on("secureConnect", () => {
      const ofChain = faultOfPeer(socket, secureContext);
      const fault = ofChain ? new CertificateError(ofChain) : this.faultOfName(socket);
      if (fault) socket.destroy(fault);
    });
    socket.once("secureConnect", () => {
      if (!socket.destroyed) this.report({ kind: "secured" });
    });
    this.listen(socket);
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

  /** The CA also signs every cluster's certificate, so only this name marks the arbitrator. */
  private faultOfName(socket: TLSSocket): Error | undefined {
    const expected = this.settings.qnetdCommonName;
    const found = String(socket.getPeerCertificate().subject?.CN);
    return sameNameIgnoringCase(found, expected)
      ? undefined
      : new WrongServerError(found, expected);
  }

  private listen(socket: Socket): void {
    socket.on("data", (chunk: Buffer) => this.onData(socket, chunk));
    socket.on("error", (error) =>
      this.report({ kind: "closed", cause: explainConnectionError(error) }),
    );
    socket.on("close", () => {
      if (socket === this.socket) this.report({ kind: "closed", cause: CLOSED_BY_ARBITRATOR });
    });
  }

  private onData(socket: Socket, chunk: Buffer): void {
    if (this.closed || socket.destroyed) return;
    this.reader.push(chunk);
    while (!this.closed && this.socket === socket) {
      const frame = this.reader.next();
      if (frame === undefined) return;
      if (this.isFlooded()) {
        const cause = `it sent over ${FRAMES_PER_SECOND_MAX} messages in a second. Check that host and port name a qnetd.`;
        socket.destroy();
        return this.report({ kind: "closed", cause });
      }
      if (frame.type === "initReply" && frame.replyBytesMax !== undefined) {
        this.reader.frameBytesMax = Math.min(frame.replyBytesMax, this.settings.receiveBytesMax);
      }
      this.report({ kind: "frame", frame });
    }
  }

  private isFlooded(): boolean {
    const nowMs = performance.now();
    if (nowMs >= this.secondEndsMs) {
      this.secondEndsMs = nowMs + 1000;
      this.framesThisSecond = 0;
    }
    return ++this.framesThisSecond > FRAMES_PER_SECOND_MAX;
  }

  private report(input: ConnectionInput): void {
    if (!this.closed) this.listener(input);
  }
}
