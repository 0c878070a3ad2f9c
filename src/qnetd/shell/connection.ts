import type { Socket } from "node:net";
import { TLSSocket, type SecureContext } from "node:tls";
import { encode } from "../../protocol/codec.js";
import { FrameReader } from "../../protocol/frames.js";
import type { Message } from "../../protocol/messages.js";
import type { ArbitratorInput } from "../core/input/record.js";
import { BULKY_BYTES } from "./limits/capacity.js";
import type { Refusal } from "../core/refusals.js";
import type { TlsHandshakeQueue } from "./limits/tls-handshake-queue.js";
import { JoinDeadline } from "./limits/join-deadline.js";
import type { ConnectionId } from "../core/outbox.js";
import type { Source } from "./limits/peer-log.js";
import { BYTES_PER_MESSAGE, MessageRate } from "./limits/message-rate.js";
import { hasStalledWrite, readDirectly } from "./direct-reads.js";
import {
  certifiedName,
  endIfBroken,
  HUNG_UP,
  isCloseNotify,
  refusalOfHandshake,
  withTickets,
} from "./tls.js";
import type { FairScheduler } from "./limits/fair-scheduler.js";

/** Roughly what Node spends on keeping a write in its queue, however short the write. */
const QUEUED_WRITE_BYTES = 256;

const LAST_WORDS_MS_MAX = 1000;

export type ConnectionInput = Extract<ArbitratorInput, { id: ConnectionId }>;

/** Under `optional`, a certificate that is not valid counts as none. */
export type CertificateNeed = "required" | "optional" | "none";

/** What all connections share. */
export interface ConnectionOwner {
  readonly frameBytesMax: number;
  readonly scheduler: FairScheduler;
  readonly tlsHandshakes: TlsHandshakeQueue;
  report(input: ConnectionInput): void;
  /** A connection that has not joined has sent something. */
  progressed(connection: Connection, bytesRead: number): void;
  /** Our own code threw while handling this connection. */
  failed(connection: Connection, error: unknown): void;
}

/** One node's socket: bytes to frames and back, through STARTTLS, at a bounded pace. */
export class Connection {
  source: Source;
  /** With whom it shares its turns: its address, and once it has joined, its cluster. */
  private party: string;
  private socket: Socket;
  private readonly reader: FrameReader;
  private readonly rate = new MessageRate();
  /** Undefined between steps: what a step leaves behind, only a major collection frees. */
  private outgoing: Buffer[] | undefined;
  private queuedWrites = 0;
  private deadline: JoinDeadline | undefined;
  private handshaking = false;
  /** Only castvote's nodes do. */
  private takesTickets = false;
  /** It has been sent our certificate, and has said nothing since. */
  private judgingUs = false;
  /** Its handshake is waiting behind others. */
  private queued = false;
  /** What the raw socket had read at the last sign of life. */
  private rawBytesUsed = 0;
  /** Input is waiting for its turn, or for the end of a pause. */
  private busy = false;
  private pauseTimer: NodeJS.Timeout | undefined;
  /** Reported after the frames that came before it. */
  private ending: { closeNotify: boolean } | undefined;
  private closed = false;

  constructor(
    readonly id: ConnectionId,
    private readonly raw: Socket,
    readonly host: string,
    private readonly owner: ConnectionOwner,
  ) {
    this.party = this.host;
    this.source = { name: this.host, verified: false };
    this.socket = raw;
    this.reader = new FrameReader(owner.frameBytesMax);
    this.listen(raw);
    this.deadline = new JoinDeadline(
      () => this.isAdvancing(),
      (why) => this.refuse({ cause: "limit", why }),
    );
  }

  /** The memory taken by output that the kernel has not accepted yet. */
  get queuedBytes(): number {
    if (hasStalledWrite(this.raw)) return Infinity;
    return Math.max(this.socket.writableLength, this.queuedWrites * QUEUED_WRITE_BYTES);
  }

  /** As DER, and whether or not it is valid. */
  get peerCertificate(): Buffer | undefined {
    return this.socket instanceof TLSSocket ? this.socket.getPeerCertificate().raw : undefined;
  }

  /** Queues a message until `flush`, so that one step's messages share one write. */
  send(message: Message): void {
    (this.outgoing ??= []).push(encode(message));
  }

  flush(): void {
    const { outgoing, socket } = this;
    if (outgoing === undefined) return;
    this.outgoing = undefined;
    if (!socket.writable) return;
    const bytes = outgoing.length === 1 ? (outgoing[0] as Buffer) : Buffer.concat(outgoing);
    if (socket.writableLength === 0) return void socket.write(bytes);
    this.queuedWrites++;
    socket.write(bytes, () => this.queuedWrites--);
  }

  admit(party: string, verified: boolean): void {
    this.deadline?.cancel();
    this.deadline = undefined;
    this.party = party;
    if (verified) this.source = { name: party, verified };
  }

  startTls(secureContext: SecureContext, need: CertificateNeed, urgent: boolean): void {
    const { raw, owner } = this;
    this.flush();
    this.handshaking = true;
    const hello: Buffer[] = [];
    // The socket is read while it waits, so that no handshake is spent on a peer that has left.
    const gather = (chunk: Buffer): void => {
      if (raw.bytesRead > BULKY_BYTES) raw.pause();
      if (chunk.length === 0 || hello.push(chunk) > 1) return;
      this.queued = true;
      owner.tlsHandshakes.add(this.host, urgent, () =>
        this.guarded(() => this.shakeHands(Buffer.concat(hello), secureContext, need)),
      );
    };
    raw.removeAllListeners("data").on("data", (chunk: Buffer) => {
      gather(chunk);
      owner.progressed(this, raw.bytesRead);
    });
    // The client's hello may have come in the same segment as starttls.
    gather(this.reader.takeRest());
  }

  close(): void {
    this.closed = true;
    this.deadline?.cancel();
    clearTimeout(this.pauseTimer);
    if (this.judgingUs) this.owner.tlsHandshakes.ended(this.id);
    const { socket } = this;
    const hasLastWords = this.outgoing !== undefined && socket.writableLength === 0;
    this.flush();
    if (!hasLastWords || !socket.writable) return void socket.destroy();
    // TLS holds a write back while it is reading, and would drop it with the socket.
    const overdue = setTimeout(() => socket.destroy(), LAST_WORDS_MS_MAX).unref();
    socket.write("", () => {
      clearTimeout(overdue);
      socket.destroy();
    });
  }

  private shakeHands(hello: Buffer, secureContext: SecureContext, need: CertificateNeed): boolean {
    const { raw } = this;
    this.queued = false;
    if (raw.destroyed || this.ending) return false;
    // From here on the TLS socket passes on what befalls the raw one.
    raw.pause();
    for (const name of ["data", "end", "error", "close"]) raw.removeAllListeners(name);
    const requestCert = need !== "none";
    const isNode = need !== "optional";
    // A visitor of the desk proves itself afresh.
    const resumes = isNode && this.takesTickets;
    const socket = new TLSSocket(raw, {
      isServer: true,
      secureContext: resumes ? withTickets(secureContext, requestCert) : secureContext,
      requestCert,
      rejectUnauthorized: false,
    });
    this.socket = socket;
    this.judgingUs = true;
    this.owner.tlsHandshakes.began(this.id);
    this.listen(socket);
    socket.on("_tlsError", (error: Error) => endIfBroken(socket, error));
    socket.once("secure", () => this.guarded(() => this.onSecure(socket, secureContext, need)));
    if (isNode && readDirectly(raw, socket, hello, (chunk) => this.onData(chunk)))
      raw.on("end", () => this.onClosed(false));
    else raw.unshift(hello);
    return true;
  }

  /** A fault of ours ends this connection, never the process. */
  private guarded(action: () => boolean | void): boolean {
    try {
      return action() === true;
    } catch (error) {
      this.owner.failed(this, error);
      return false;
    }
  }

  private listen(socket: Socket): void {
    socket.on("data", (chunk: Buffer) => this.onData(chunk));
    socket.on("end", () => {
      this.onClosed(socket !== this.raw && isCloseNotify(this.raw.bytesRead - this.rawBytesUsed));
    });
    socket.on("error", (error) => {
      if (this.judgingUs) this.refuse(refusalOfHandshake(error));
      else this.onClosed(false);
    });
    socket.on("close", () => this.onClosed(false));
  }

  private onSecure(socket: TLSSocket, context: SecureContext, need: CertificateNeed): void {
    this.owner.tlsHandshakes.ended(this.id);
    const nobody = { commonName: undefined };
    const shown = need === "none" ? nobody : certifiedName(socket, context);
    if ("why" in shown && need === "required") return this.refuse(shown);
    this.handshaking = false;
    if (socket.isSessionReused()) this.judgingUs = false;
    else if (this.takesTickets) this.skipTurn();
    this.deadline?.progressed(performance.now());
    this.owner.report({ kind: "secured", id: this.id, ...("why" in shown ? nobody : shown) });
  }

  /** A reply behind tickets that Node has yet to let go of would add 16 KiB to its buffer for good. */
  private skipTurn(): void {
    this.busy = true;
    setImmediate(() => {
      this.busy = false;
      this.takeTurn();
    });
  }

  /** TLS reads its handshake unseen, and a wait for our own turn is not the peer's fault. */
  private isAdvancing(): boolean {
    if (!this.handshaking) return this.busy;
    const before = this.rawBytesUsed;
    this.rawBytesUsed = this.raw.bytesRead;
    return this.queued || this.rawBytesUsed > before;
  }

  private onData(chunk: Buffer): void {
    if (this.handshaking) return;
    this.judgingUs = false;
    const nowMs = performance.now();
    this.rawBytesUsed = this.raw.bytesRead;
    this.rate.spend(chunk.length / BYTES_PER_MESSAGE, nowMs);
    this.reader.push(chunk);
    if (this.deadline) {
      this.deadline.progressed(nowMs);
      this.owner.progressed(this, this.rawBytesUsed);
    }
    this.takeTurn();
    this.reader.detach();
  }

  private onClosed(closeNotify: boolean): void {
    if (this.judgingUs) return this.refuse(HUNG_UP);
    this.ending ??= { closeNotify };
    this.takeTurn();
  }

  private takeTurn(): void {
    if (this.closed) return;
    if (!this.busy) {
      this.busy = true;
      this.owner.scheduler.run(this.party, this.work);
    }
    if (this.busy) this.socket.pause();
  }

  private readonly work = (): boolean => !this.closed && this.guarded(() => this.reportNext());

  /** Returns whether to go on. */
  private reportNext(): boolean {
    const { id, owner, rate } = this;
    if (rate.pauseMs > 0) {
      this.pauseTimer = setTimeout(() => {
        rate.spend(0, performance.now());
        owner.scheduler.run(this.party, this.work);
      }, rate.pauseMs);
      return false;
    }
    // A read that completes no frame counts too, or dripping bytes would be free.
    rate.spend(1, performance.now());
    const frame = this.reader.next();
    if (frame?.type === "preinit") this.takesTickets = frame.instanceId !== undefined;
    if (frame) owner.report({ kind: "frame", id, frame });
    if (frame && !this.reader.isEmpty) return true;
    this.busy = false;
    if (this.ending) owner.report({ kind: "closed", id, ...this.ending });
    else if (this.socket.isPaused()) this.socket.resume();
    return false;
  }

  private refuse(refusal: Refusal): void {
    this.owner.report({ kind: "refuse", id: this.id, ...refusal });
  }
}
