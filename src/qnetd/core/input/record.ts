/** The way in: hands each input to its handler, and turns away those that a handler refuses. */
import { ERRORS, type Frame } from "../../../protocol/messages.js";
import { DECIDE, NOTHING, REARM, type Agenda } from "../agenda.js";
import type { ConnectionId, Outbox } from "../outbox.js";
import type { Refusal } from "../refusals.js";
import { ALGORITHM_BY_NAME } from "../voting/algorithms/index.js";
import { onInit } from "./admission.js";
import {
  type Certified,
  FROM_GROUP,
  isRevoked,
  onPreinit,
  onSecured,
  onStartTls,
  REVOKED,
} from "./greeting.js";
import { REQUEST_HANDLERS } from "./requests.js";
import type { Outcome, Session, Step } from "./session.js";

type SessionInput =
  /** TLS is up. */
  | ({ kind: "secured"; id: ConnectionId } & Certified)
  | { kind: "frame"; id: ConnectionId; frame: Frame }
  /** `closeNotify`: the peer ended TLS properly, for certain. */
  | { kind: "closed"; id: ConnectionId; closeNotify: boolean }
  /** The shell turns the peer away, over TLS, a limit or a revocation. */
  | ({ kind: "refuse"; id: ConnectionId } & Refusal);

export type ArbitratorInput =
  | { kind: "opened"; id: ConnectionId; address: string; isLocal?: boolean }
  | SessionInput
  | { kind: "wake"; cluster: string };

export function record(input: ArbitratorInput, step: Step): Agenda {
  const { sessions, table, nowMs, out } = step;
  if (input.kind === "wake") {
    const cluster = table.get(input.cluster);
    // Echoes move every deadline on, so most wakes find nothing, and a decision costs several echoes.
    if (cluster?.isAtRest(nowMs)) return REARM;
    cluster?.expire(nowMs, out);
    return DECIDE;
  }
  if (input.kind === "opened") {
    const { id, address, isLocal = false } = input;
    sessions.set(id, {
      id,
      address,
      isLocal,
      isVisitor: false,
      isFromGroup: false,
      clusterName: undefined,
      security: "plaintext",
      keyId: undefined,
      isCastvote: false,
      joined: undefined,
    });
    return NOTHING;
  }
  const session = sessions.get(input.id);
  if (session === undefined) return NOTHING;
  const outcome = handle(session, input, step);
  if (typeof outcome === "string") {
    out.sendError(session, outcome, input.kind === "frame" ? input.frame.seq : undefined);
    return NOTHING;
  }
  return "why" in outcome ? refuse(session, outcome, step) : outcome;
}

function handle(session: Session, input: SessionInput, step: Step): Outcome {
  if (input.kind === "closed") return onClosed(session, input.closeNotify, step);
  if (input.kind === "refuse") return input;
  if (input.kind === "secured") return onSecured(session, input, step);
  const { frame } = input;
  const { joined } = session;
  // A castvote node proves that its corosync is alive by its echoes alone.
  if (joined && !joined.member.who.lease) joined.cluster.heard(joined.member, step.nowMs);
  if (frame.type === "bad") return frame.error;
  if (frame.type === "preinit") return onPreinit(session, frame, step);
  if (frame.type === "startTls") return onStartTls(session, frame, step);
  const handler = REQUEST_HANDLERS[frame.type];
  if (handler === undefined && frame.type !== "init") return "unexpectedMessage";
  // So ends a visit that only fetches a new ticket.
  if (frame.type === "release" && session.isVisitor && !joined) return close(session, step.out);
  if (step.policy.tls === "required" && session.security === "plaintext") return "tlsRequired";
  if (!joined && isRevoked(session, step)) return REVOKED;
  if (handler === undefined) return onInit(session, frame, step);
  return joined ? handler(joined, frame, step) : "initRequired";
}

function onClosed(session: Session, closeNotify: boolean, { nowMs, out }: Step): Agenda {
  if (session.joined === undefined) return close(session, out);
  const { member, cluster } = session.joined;
  const { lease, algorithm, security } = member.who;
  if (closeNotify && !lease && ALGORITHM_BY_NAME[algorithm].stockLetsGoAtClose) {
    cluster.release(member, nowMs, out);
  } else {
    const how = "lost its connection. If it does not return, check its qdevice and the network.";
    // A node with a lease sends a release when it is stopped, and any other only ends TLS properly.
    const inOrder = lease ? false : security === "plaintext" ? null : closeNotify;
    cluster.remove(member, "closed", how, nowMs, out, inOrder);
  }
  return DECIDE;
}

function refuse(session: Session, refusal: Refusal, { nowMs, out }: Step): Agenda {
  const { cause, why } = refusal;
  if (cause === "revoked" && session.isCastvote) {
    out.send(session.id, { type: "serverError", error: ERRORS.revoked });
  }
  out.noteRefusal(session, session.isFromGroup && !session.joined ? FROM_GROUP : refusal);
  if (session.joined === undefined) return close(session, out);
  const { member, cluster } = session.joined;
  cluster.remove(member, "refused", `was disconnected: ${why}`, nowMs, out);
  return DECIDE;
}

function close({ id }: Session, out: Outbox): Agenda {
  out.add({ kind: "close", id });
  return NOTHING;
}
