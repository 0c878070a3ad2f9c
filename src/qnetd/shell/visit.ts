/**
 * A connection at the joining desk: STARTTLS, one errand and its answer. The state machine has
 * forgotten it, so nothing that it sends can reach a cluster.
 */
import { X509Certificate } from "node:crypto";
import type { SecureContext } from "node:tls";
import { ERRORS, type Frame, type Message } from "../../protocol/messages.js";
import { sameNameIgnoringCase } from "../../protocol/values.js";
import type { QnetdEvent } from "../core/events.js";
import { refusalEvent, type Visitor } from "../core/outbox.js";
import type { Refusal } from "../core/refusals.js";
import { Denial } from "../core/register/changes.js";
import { CodedDenial, type Errands } from "../desk/errands.js";
import type { Connection, ConnectionInput } from "./connection.js";
import type { Source } from "./limits/peer-log.js";

export interface VisitOwner {
  readonly secureContext: SecureContext | undefined;
  readonly errands?: Errands | undefined;
  publish(event: QnetdEvent, source: Source): void;
  drop(connection: Connection): void;
  failed(connection: Connection, error: unknown): void;
}

export class Visit {
  private expected: "startTls" | "handshake" | "errand" | "nothing" = "startTls";
  private certificate: X509Certificate | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly peer: Visitor,
    private readonly owner: VisitOwner,
  ) {}

  /** The CA goes first, so that the peer can check it against its token before it trusts TLS. */
  greet(seq: number | undefined): void {
    const { secureContext, errands } = this.owner;
    const tls = secureContext ? "required" : "off";
    const authority = errands?.desk.authority?.certificate.raw;
    this.send({
      type: "preinitReply",
      seq,
      tls,
      clientCertRequired: false,
      forDesk: true,
      authority,
    });
  }

  take(input: ConnectionInput): void {
    // To check its path here, `join` shakes hands and leaves.
    const hasLeft =
      input.kind === "closed" || (input.kind === "refuse" && input.detail === "hungUp");
    if (hasLeft) return this.owner.drop(this.connection);
    if (input.kind === "refuse") return this.refuse(input);
    if (input.kind === "frame") return this.onFrame(input.frame);
    if (input.kind !== "secured") return;
    const isOwn = sameNameIgnoringCase(input.commonName ?? "", this.peer.clusterName);
    const der = input.commonName && isOwn ? this.connection.peerCertificate : undefined;
    this.certificate = der && new X509Certificate(der);
    this.expected = "errand";
  }

  private onFrame(frame: Frame): void {
    const { secureContext, errands } = this.owner;
    if (frame.type !== this.expected || !secureContext || !errands) {
      const why =
        "it came to join, and then sent something else. Check what is connecting to this port.";
      return this.refuse({ cause: "unexpectedMessage", why });
    }
    if (frame.type === "startTls") {
      this.expected = "handshake";
      return this.connection.startTls(secureContext, "optional", false);
    }
    this.expected = "nothing";
    this.answer(frame, errands).catch((error: unknown) =>
      this.owner.failed(this.connection, error),
    );
  }

  private async answer(request: Message, errands: Errands): Promise<void> {
    const { connection, peer, certificate } = this;
    const reply = { type: "errandReply", seq: request.seq } as const;
    try {
      const caller = { host: connection.host, clusterName: peer.clusterName, certificate };
      this.send({ ...reply, error: ERRORS.none, ...(await errands.run(request, caller)) });
    } catch (error) {
      if (!(error instanceof Denial)) throw error;
      const fault = error instanceof CodedDenial ? error.fault : "errandRefused";
      this.send({ ...reply, error: ERRORS[fault], reason: error.message });
      this.owner.publish(
        refusalEvent(peer, { cause: fault, why: error.message }),
        connection.source,
      );
    }
  }

  private send(message: Message): void {
    this.connection.send(message);
    this.connection.flush();
  }

  private refuse(refusal: Refusal): void {
    this.owner.drop(this.connection);
    this.owner.publish(refusalEvent(this.peer, refusal), this.connection.source);
  }
}
