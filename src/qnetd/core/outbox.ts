import { ERRORS, type Fault, type Message } from "../../protocol/messages.js";
import { explainError } from "../../protocol/errors.js";
import type { QnetdEvent, RefusalCause } from "./events.js";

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
}

export interface Visitor extends Peer {
  readonly clusterName: string;
}

/** `why` follows the peer's name in the log. */
export function refusalEvent(peer: Peer, cause: RefusalCause, why: string): QnetdEvent {
  const { address, clusterName: claimedName } = peer;
  const who = claimedName === undefined ? address : `${address} (cluster "${claimedName}")`;
  const message = `Refused ${who}: ${why}`;
  return { type: "refused", level: "warn", message, cause, address, claimedName };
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

  noteRefusal(peer: Peer, cause: RefusalCause, why: string): void {
    this.emit(refusalEvent(peer, cause, why));
  }

  /** Answers with a server error. The connection goes on, as it does with stock. */
  sendError(peer: Peer, error: Fault, seq: number | undefined): void {
    this.send(peer.id, { type: "serverError", seq, error: ERRORS[error] });
    this.noteRefusal(peer, error, explainError(ERRORS[error]));
  }
}
