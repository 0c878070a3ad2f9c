import { ERRORS, type Fault, type Message } from "../../protocol/messages.js";
import { explainError } from "../../protocol/errors.js";
import type { PeerKind, QnetdEvent, Security } from "./events.js";
import { adviceOf, type Refusal } from "./refusals.js";

export type ConnectionId = number;

export type ArbitratorEffect =
  | { kind: "send"; id: ConnectionId; message: Message }
  | { kind: "startTls"; id: ConnectionId; urgent: boolean }
  /** The connection has joined a cluster, which watches it from here on. */
  | { kind: "admit"; id: ConnectionId; cluster: string; verified: boolean }
  /** The machine has forgotten the connection, and ignores any further input about it. */
  | { kind: "close"; id: ConnectionId }
  /** As `close`, but the socket stays open for the joining desk, which answers the preinit. */
  | { kind: "toDesk"; id: ConnectionId; peer: Visitor; seq: number | undefined }
  /** Replaces the cluster's timer. Infinity cancels it. */
  | { kind: "wake"; cluster: string; atMs: number }
  | { kind: "event"; event: QnetdEvent };

/** The far end of a connection. */
export interface Peer {
  readonly id: ConnectionId;
  readonly address: string;
  readonly clusterName: string | undefined;
  /** It has not come to vote. */
  readonly isVisitor: boolean;
  readonly security?: Security;
  readonly joined?: object | undefined;
}

export interface Visitor extends Peer {
  readonly clusterName: string;
}

function kindOf({ isVisitor, joined, security }: Peer, { certifiedName }: Refusal): PeerKind {
  if (joined) return "member";
  if (isVisitor) return "visitor";
  return security === "verified" || certifiedName !== undefined ? "certified" : "unknown";
}

export function refusalEvent(peer: Peer, refusal: Refusal): QnetdEvent {
  const { address, clusterName: claimedName } = peer;
  const { cause, detail, certifiedName } = refusal;
  const { problem: why, remedy } = adviceOf(refusal, claimedName);
  const who = claimedName === undefined ? address : `${address} (cluster "${claimedName}")`;
  const message = `Refused ${who}: ${detail ? `${why} ${remedy}` : refusal.why}`;
  const about = { address, claimedName, certifiedName, peer: kindOf(peer, refusal) };
  return { type: "refused", level: "warn", message, cause, detail, ...about, why, remedy };
}

/** Collects the effects of one step, in order. */
export class Outbox {
  readonly effects: ArbitratorEffect[] = [];

  add(effect: ArbitratorEffect): void {
    this.effects.push(effect);
  }

  send(id: ConnectionId, message: Message): void {
    this.add({ kind: "send", id, message });
  }

  emit(event: QnetdEvent): void {
    this.add({ kind: "event", event });
  }

  noteRefusal(peer: Peer, refusal: Refusal): void {
    this.emit(refusalEvent(peer, refusal));
  }

  /** Answers with a server error. The connection goes on, as it does with stock. */
  sendError(peer: Peer, error: Fault, seq: number | undefined): void {
    this.send(peer.id, { type: "serverError", seq, error: ERRORS[error] });
    this.noteRefusal(peer, { cause: error, why: explainError(ERRORS[error]) });
  }
}
