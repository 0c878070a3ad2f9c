/** What comes before init: the cluster's name, and TLS. */
import { explainError } from "../../../protocol/errors.js";
import { ERRORS, type Message } from "../../../protocol/messages.js";
import { CLUSTER_NAME_BYTES_MAX, sameNameIgnoringCase } from "../../../protocol/values.js";
import { NOTHING } from "../agenda.js";
import type { Refusal } from "../refusals.js";
import type { Outcome, Session, Step } from "./session.js";

/** The doctor names this one, and a daemon a random one. */
const PROBE_INSTANCE_ID = 0n;

/** What is wrong with a cluster's name, if anything. Names go into logs and line-based output. */
function faultOfName(name: string): string | undefined {
  if (Buffer.byteLength(name) > CLUSTER_NAME_BYTES_MAX) {
    return `is longer than ${CLUSTER_NAME_BYTES_MAX} bytes`;
  }
  if (/\p{Cc}/u.test(name)) return "has control characters";
  return name.includes("\uFFFD") ? "is not UTF-8" : undefined;
}

export function onPreinit(session: Session, preinit: Message, step: Step): Outcome {
  const { seq, clusterName } = preinit;
  const named = session.clusterName !== undefined;
  if (clusterName === undefined) return named ? "unexpectedMessage" : "optionMissing";
  if (clusterName === session.clusterName) return "unexpectedMessage";
  const fault = named ? "changed within one connection" : faultOfName(clusterName);
  if (fault)
    return { cause: "clusterName", why: `its cluster name ${fault}. Correct totem.cluster_name.` };
  if (preinit.forDesk) {
    const { id, address } = session;
    step.out.add({ kind: "toDesk", id, peer: { id, address, clusterName, isVisitor: true }, seq });
    return NOTHING;
  }
  session.clusterName = clusterName;
  session.isCastvote = preinit.instanceId !== undefined;
  session.isFromGroup = preinit.forGroup === true;
  session.isVisitor = preinit.instanceId === PROBE_INSTANCE_ID || session.isFromGroup;
  const { tls, clientCertRequired } = step.policy;
  const who = session.isCastvote && { instanceId: step.instanceId, ...step.group?.() };
  step.out.send(session.id, { type: "preinitReply", seq, tls, clientCertRequired, ...who });
  return NOTHING;
}

export function onStartTls(session: Session, { urgent = false }: Message, step: Step): Outcome {
  if (session.clusterName === undefined) return "preinitRequired";
  if (step.policy.tls === "off") {
    const why = "it started TLS, which is off here (-s off).";
    return { cause: "tlsHandshake", detail: "tlsOff", why };
  }
  if (session.joined || session.security !== "plaintext") {
    return { cause: "unexpectedMessage", why: "it started TLS out of turn." };
  }
  step.out.add({ kind: "startTls", id: session.id, urgent });
  return NOTHING;
}

export interface Certified {
  /** That of a client certificate which our CA signed. */
  readonly commonName: string | undefined;
  readonly keyId?: string | undefined;
}

export function onSecured(session: Session, { commonName, keyId }: Certified, step: Step): Outcome {
  if (!step.policy.clientCertRequired) {
    session.security = "encrypted";
  } else if (commonName && sameNameIgnoringCase(commonName, session.clusterName ?? "")) {
    session.security = "verified";
    session.keyId = keyId;
  } else {
    const why = `its certificate is for ${commonName ? `cluster "${commonName}"` : "no cluster"}.`;
    return { cause: "certificate", detail: "otherName", why, certifiedName: commonName ?? "" };
  }
  return NOTHING;
}

/** Whatever ends such a connection, it came only to see who is here. */
export const FROM_GROUP: Refusal = {
  cause: "certificate",
  why:
    "it says that it is a member of a group, and this arbitrator runs alone. If that group's etcd " +
    "works again, restart this arbitrator with --etcd and --advertise.",
};

export const REVOKED: Refusal = { cause: "revoked", why: explainError(ERRORS.revoked) };

export function isRevoked(
  { clusterName, keyId }: Session,
  { register, policy }: Pick<Step, "register" | "policy">,
): boolean {
  const asksForKeys = policy.clientCertRequired && policy.tls !== "off";
  return clusterName !== undefined && register.bars(clusterName, keyId, asksForKeys);
}
