import type { X509Certificate } from "node:crypto";
import { connect, type Socket } from "node:net";
import { connect as connectTls, type SecureContext, type TLSSocket } from "node:tls";
import { authoritiesOf, certificatesOf, faultOfPeer } from "../../pki/peer-check.js";
import { encode } from "../../protocol/codec.js";
import { FrameReader } from "../../protocol/frames.js";
import type { Frame, Message } from "../../protocol/messages.js";
import { sameNameIgnoringCase } from "../../protocol/values.js";
import type { DeviceInput } from "../core/inputs.js";
import {
  CLOSED,
  faultOfDial,
  faultOfSocket,
  frozen,
  handshakeStalled,
  HUNG_UP,
  misbehaves,
  unanswered,
  wrongService,
  type Dial,
} from "../core/link/connection-errors.js";
import { causeOf, seenAt, type LinkFault } from "../core/link/fault.js";
import {
  certificateRefused,
  faultOfChain,
  faultOfTls,
  wrongName,
  type Handshake,
} from "../core/link/tls-errors.js";
import { endpointOf } from "../core/paths/path.js";
import type { QdeviceSettings } from "../settings.js";
import { factsOf, factsOfChain } from "./digests.js";
import { answersArp } from "./neighbours.js";
import type { Ticket, TicketKeeper } from "./ticket-keeper.js";

export type ConnectionInput =
  | Extract<DeviceInput, { kind: "connected" | "secured" | "frame" }>
  /** `cause` is the fault in words, to follow the arbitrator's address and a colon. */
  | { kind: "closed"; fault: LinkFault; cause: string };

/** `secured` and `connected` last until the next frame. The stage tells what a hang-up means. */
type Stage = "dialling" | "connected" | "handshake" | "secured" | "talking";

/** How long a closing connection may take to send what it has queued. */
const CLOSE_MS_MAX = 500;
const SEND_BUFFER_BYTES_MIN = 32_768;
/** An arbitrator answers what it is asked and announces votes: a few messages a second. */
const FRAMES_PER_SECOND_MAX = 500;
const FIRST_BYTES_KEPT = 32;

/** One connection to the arbitrator: bytes to frames and back, through STARTTLS. */
export class Connection {
  private socket: Socket;
  private readonly reader: FrameReader;
  private closed = false;
  private secondEndsMs = -Infinity;
  private framesThisSecond = 0;
  private readonly startedMs = performance.now();
  private stage: Stage = "dialling";
  private firstBytes = Buffer.alloc(0);
  private preinit: Message | undefined;
  private preinitReply: Message | undefined;
  /** Kept, since a closed socket no longer tells. */
  private shown: readonly X509Certificate[] = [];
  private own: X509Certificate | undefined;
  private secureContext: SecureContext | undefined;
  private tickets: TicketKeeper | undefined;
  private offered: Ticket | undefined;

  constructor(
    private readonly address: string,
    private readonly port: number,
    private readonly settings: QdeviceSettings,
    private readonly listener: (input: ConnectionInput) => void,
  ) {
    this.reader = new FrameReader(settings.initialReceiveBytesMax);
    this.socket = connect({ host: address, port, noDelay: true });
    this.socket.once("connect", () => {
      this.stage = "connected";
      this.report({ kind: "connected" });
    });
    this.listen(this.socket);
  }

  /** What it means, if the caller gives up now, that nothing has come. */
  get silence(): LinkFault {
    const { stage, dial, firstBytes } = this;
    if (stage === "dialling") return this.located(unanswered(dial));
    if (stage === "handshake") return this.located(handshakeStalled(dial.waitedMs));
    const isStray = stage === "connected" && firstBytes.length > 0;
    return this.located(isStray ? wrongService(firstBytes) : frozen(dial.waitedMs));
  }

  send(message: Message): void {
    const { socket, settings } = this;
    if (socket.destroyed || this.closed) return;
    if (message.type === "preinit") this.preinit = message;
    socket.write(encode(message));
    // net_min_msg_send_size can be far less than a message takes.
    const bufferBytes = Math.max(settings.sendBytesMin, SEND_BUFFER_BYTES_MIN);
    if (socket.writableLength <= settings.sendBuffersMax * bufferBytes) return;
    socket.destroy();
    const what = "it does not read what it is sent (net_max_send_buffers).";
    // The sender is in the middle of a step.
    queueMicrotask(() => this.fail(misbehaves(what, "Check its host's load.")));
  }

  /** With `tickets`, it resumes a session if it can, and keeps the arbitrator's next ticket. */
  startTls(secureContext: SecureContext | undefined, tickets?: TicketKeeper): void {
    // Only castvote's arbitrator names itself, and judges a ticket's certificate again.
    this.tickets = this.preinitReply?.instanceId === undefined ? undefined : tickets;
    this.offered = this.tickets?.ticketFor(secureContext);
    // Plaintext that came before the handshake must never pass for part of the TLS stream.
    this.reader.takeRest();
    this.socket.removeAllListeners("data");
    // The verdict is ours, below. It comes before any data, and again after a renegotiation.
    const socket = connectTls({
      socket: this.socket,
      secureContext,
      session: this.offered?.session,
      rejectUnauthorized: false,
      checkServerIdentity: () => undefined,
    });
    this.socket = socket;
    this.secureContext = secureContext;
    this.own = socket.getX509Certificate();
    this.stage = "handshake";
    socket.on("secureConnect", () => this.onSecureConnect(socket));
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

  private onSecureConnect(socket: TLSSocket): void {
    const isFirst = this.stage === "handshake";
    const fault = this.faultOfArbitrator(socket);
    if (fault === undefined) {
      if (!isFirst) return;
      this.stage = "secured";
      const { tickets, secureContext, shown } = this;
      if (secureContext && this.fitsInTicket) tickets?.collect(socket, secureContext, shown);
      return this.report({ kind: "secured" });
    }
    this.tickets?.forget();
    if (!isFirst) socket.destroy();
    this.fail(fault);
    // An orderly end sends the rest of the handshake, and nothing else. So the arbitrator sees this
    // node's certificate, or a goodbye in place of init, and can log why the node stays away.
    void this.close();
  }

  /** A ticket has no room for an intermediate CA, which the arbitrator may lack. */
  private get fitsInTicket(): boolean {
    const { own } = this;
    const isRootOfOwn = (ca: X509Certificate): boolean =>
      ca.checkIssued(ca) && !!own?.checkIssued(ca);
    return own === undefined || authoritiesOf(this.secureContext).some(isRootOfOwn);
  }

  private faultOfArbitrator(socket: TLSSocket): LinkFault | undefined {
    // It was accepted when it gave the ticket, by this same store, and its dates never matter.
    if (this.offered && this.stage === "handshake" && socket.isSessionReused()) {
      this.shown = this.offered.shown;
      return undefined;
    }
    const ofChain = faultOfPeer(socket, this.secureContext);
    const { subject, raw } = socket.getPeerCertificate();
    this.shown = raw ? certificatesOf(socket) : [];
    if (ofChain) return faultOfChain(ofChain, this.handshake);
    // The CA also signs every cluster's certificate, so only this name marks the arbitrator.
    const [found, expected] = [String(subject?.CN), this.settings.qnetdCommonName];
    if (sameNameIgnoringCase(found, expected)) return undefined;
    return wrongName(found, expected, this.handshake);
  }

  private get dial(): Dial {
    const { address, port } = this;
    const arp = this.stage === "dialling" ? answersArp(address) : undefined;
    return { address, port, arp, waitedMs: performance.now() - this.startedMs };
  }

  private get handshake(): Handshake {
    const { preinit, preinitReply } = this;
    return {
      shown: factsOfChain(this.shown),
      own: this.own && factsOf(this.own),
      clusterName: preinit?.clusterName,
      isStock: preinit?.instanceId !== undefined && preinitReply?.instanceId === undefined,
      trusted: authoritiesOf(this.secureContext).map(factsOf),
      wallMs: Date.now(),
      wallTime: new Date().toISOString(),
    };
  }

  private listen(socket: Socket): void {
    socket.on("data", (chunk: Buffer) => this.onData(socket, chunk));
    socket.on("error", (error) => this.fail(this.faultOfError(error)));
    socket.on("close", () => {
      if (socket === this.socket) this.fail(this.hangUp);
    });
  }

  private faultOfError(error: Error): LinkFault {
    if (this.stage === "dialling") return faultOfDial(error, this.dial);
    const { reason } = error as { reason?: string };
    if (reason !== undefined) return faultOfTls(reason, this.handshake);
    return faultOfSocket(error) ?? this.hangUp;
  }

  private get hangUp(): LinkFault {
    const { stage, firstBytes, preinit, preinitReply } = this;
    if (stage === "connected") return firstBytes.length > 0 ? wrongService(firstBytes) : HUNG_UP;
    if (stage === "handshake") return faultOfTls("it hung up in the handshake", this.handshake);
    // The arbitrator judges this node's certificate after our side of the handshake has ended.
    const wasJudged = stage === "secured" && preinitReply?.clientCertRequired && !preinit?.forDesk;
    return wasJudged ? certificateRefused(this.handshake, "it hung up right after TLS") : CLOSED;
  }

  private onData(socket: Socket, chunk: Buffer): void {
    if (this.closed || socket.destroyed) return;
    if (this.stage === "connected") {
      const keptBytes = Math.min(this.firstBytes.length + chunk.length, FIRST_BYTES_KEPT);
      this.firstBytes = Buffer.concat([this.firstBytes, chunk], keptBytes);
    }
    this.reader.push(chunk);
    while (!this.closed && this.socket === socket) {
      const frame = this.reader.next();
      if (frame === undefined) return;
      const fault = this.faultOfFrame(frame);
      if (fault) {
        socket.destroy();
        return this.fail(fault);
      }
      this.stage = "talking";
      if (frame.type === "preinitReply") this.preinitReply = frame;
      if (frame.type === "initReply" && frame.replyBytesMax !== undefined) {
        this.reader.frameBytesMax = Math.min(frame.replyBytesMax, this.settings.receiveBytesMax);
      }
      this.report({ kind: "frame", frame });
    }
  }

  private faultOfFrame({ type }: Frame): LinkFault | undefined {
    if (type === "bad" && this.stage === "connected") return wrongService(this.firstBytes);
    if (!this.isFlooded()) return undefined;
    return misbehaves(`it sent over ${FRAMES_PER_SECOND_MAX} messages in a second.`);
  }

  private isFlooded(): boolean {
    const nowMs = performance.now();
    if (nowMs >= this.secondEndsMs) {
      this.secondEndsMs = nowMs + 1000;
      this.framesThisSecond = 0;
    }
    return ++this.framesThisSecond > FRAMES_PER_SECOND_MAX;
  }

  private located(fault: LinkFault): LinkFault {
    return seenAt(endpointOf(this.address, this.port), fault);
  }

  private fail(fault: LinkFault): void {
    // Whatever went wrong, the next attempt must not depend on the ticket.
    if (!this.closed && (this.stage === "handshake" || this.stage === "secured"))
      this.tickets?.forget();
    this.report({ kind: "closed", fault: this.located(fault), cause: causeOf(fault) });
  }

  private report(input: ConnectionInput): void {
    if (!this.closed) this.listener(input);
  }
}
