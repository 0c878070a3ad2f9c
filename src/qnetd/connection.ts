import type { Socket } from "node:net";
import { TLSSocket, type SecureContext } from "node:tls";
import { encode } from "../protocol/codec.js";
import { FrameReader } from "../protocol/frames.js";
import type { Message } from "../protocol/messages.js";
import type { ArbitratorInput } from "./arbitrator.js";
import type { RefusalCause } from "./events.js";
import type { ConnectionId } from "./outbox.js";
import { certifiedName, explainTlsFailure, isCloseNotify } from "./tls.js";

/** From accepting a connection until it has joined its cluster. */
const JOIN_MS_MAX = 30_000;

/** One node's socket: bytes to frames and back, through STARTTLS. */
export class Connection {
  private socket: Socket;
  private readonly reader: FrameReader;
  private outgoing: Buffer[] = [];
  private joinTimer: NodeJS.Timeout | undefined;
  private handshaking = false;
  /** What the raw socket had read when the last plaintext came out of TLS. */
  private rawBytesUsed = 0;

  constructor(
    private readonly id: ConnectionId,
    private readonly raw: Socket,
    frameBytesMax: number,
    private readonly report: (input: ArbitratorInput) => void,
  ) {
    this.socket = raw;
    this.reader = new FrameReader(frameBytesMax);
    this.listen(raw);
    const why = `it did not join a cluster within ${JOIN_MS_MAX / 1000} s.`;
    this.joinTimer = setTimeout(() => this.refuse("limit", why), JOIN_MS_MAX);
  }

  /** Queues a message until `flush`, so that one step's messages share one write. */
  send(message: Message): void {
    this.outgoing.push(encode(message));
  }

  flush(): void {
    const { outgoing } = this;
    if (outgoing.length === 0) return;
    this.outgoing = [];
    this.socket.write(outgoing.length === 1 ? (outgoing[0] as Buffer) : Buffer.concat(outgoing));
  }

  admit(): void {
    clearTimeout(this.joinTimer);
    this.joinTimer = undefined;
  }

  startTls(secureContext: SecureContext, requestCert: boolean): void {
    const { raw } = this;
    this.flush();
    this.handshaking = true;
    // The client's hello may have come in the same segment as starttls.
    raw.pause().removeAllListeners("data").removeAllListeners("end");
    raw.unshift(this.reader.takeRest());
    const options = { isServer: true, secureContext, requestCert, rejectUnauthorized: false };
    const socket = new TLSSocket(raw, options);
    this.socket = socket;
    this.listen(socket);
    socket.once("secure", () => {
      const identity = requestCert ? certifiedName(socket) : { commonName: undefined };
      if ("fault" in identity) return this.refuse("certificate", identity.fault);
      this.handshaking = false;
      this.report({ kind: "secured", id: this.id, commonName: identity.commonName });
    });
  }

  close(): void {
    clearTimeout(this.joinTimer);
    this.flush();
    this.socket.destroy();
  }

  private listen(socket: Socket): void {
    socket.on("data", (chunk: Buffer) => this.onData(socket, chunk));
    socket.on("end", () => {
      this.onClosed(socket !== this.raw && isCloseNotify(this.raw.bytesRead - this.rawBytesUsed));
    });
    socket.on("error", (error) => {
      if (this.handshaking) this.refuse("tlsHandshake", explainTlsFailure(error));
      else this.onClosed(false);
    });
    socket.on("close", () => this.onClosed(false));
  }

  private onData(socket: Socket, chunk: Buffer): void {
    if (this.handshaking) return;
    this.rawBytesUsed = this.raw.bytesRead;
    this.reader.push(chunk);
    while (this.socket === socket && !socket.destroyed) {
      const frame = this.reader.next();
      if (frame === undefined) return;
      this.report({ kind: "frame", id: this.id, frame });
    }
  }

  private onClosed(closeNotify: boolean): void {
    this.report({ kind: "closed", id: this.id, closeNotify });
  }

  private refuse(cause: RefusalCause, why: string): void {
    this.report({ kind: "refuse", id: this.id, cause, why });
  }
}
