/** The rules for changing the register. Each gives the new record, or throws a `Denial`. */
import { TIME_MS_MAX } from "./format.js";
import {
  type ClusterRecord,
  goodCertificates,
  holdsName,
  type Invitation,
  isOpen,
  type IssuedCertificate,
  Register,
} from "./register.js";

const DAY_MS = 86_400_000;
export const VALID_FOR_MS_DEFAULT = DAY_MS;
export const VALID_FOR_MS_MAX = 30 * DAY_MS;
/** So that an old token is told that it has ended, and not that it is unknown. */
const ENDED_KEPT_MS = 30 * DAY_MS;
export const OPEN_INVITATIONS_MAX = 64;
export const INVITATIONS_KEPT_MAX = 2 * OPEN_INVITATIONS_MAX;
/** Corosync's own limit. */
const NODES_MAX = 384;
export const CERTIFICATES_MAX = 1024;
export const NAMES_MAX = 20_000;

const NEW_TOKEN = 'Get a new one with "castvote invite NAME --existing" on the arbitrator.';

/** A refusal whose message is for whoever asked. */
export class Denial extends Error {}

export function withInvitation(
  register: Register,
  name: string,
  invitation: Invitation,
  nowMs: number,
): Register {
  const isKept = ({ expiresAtMs }: Invitation): boolean => nowMs < expiresAtMs + ENDED_KEPT_MS;
  const records = register.records.filter(
    (record) => holdsName(record, nowMs) || record.invitations.some(isKept),
  );
  const record = register.recordOf(name);
  if (records.length >= NAMES_MAX && !records.includes(record)) {
    throw new Denial(
      `The register has ${NAMES_MAX} names, which is the limit. Use another arbitrator.`,
    );
  }
  const open = record.invitations.filter((it) => isOpen(it, nowMs));
  if (open.length >= OPEN_INVITATIONS_MAX) {
    throw new Denial(
      `Cluster "${name}" has ${OPEN_INVITATIONS_MAX} open invitations, which is the limit. ` +
        'On the arbitrator, list them with "castvote clusters" and end some with "castvote withdraw".',
    );
  }
  const ended = record.invitations.filter((it) => !isOpen(it, nowMs) && isKept(it));
  const invitations = [...ended, ...open, invitation].slice(-INVITATIONS_KEPT_MAX);
  const spelling = holdsName(record, nowMs) ? record.name : name;
  return new Register([...records, { ...record, name: spelling, invitations }]);
}

export function ended(
  record: ClusterRecord,
  id: string,
  state: "used" | "withdrawn",
): ClusterRecord {
  const invitations = record.invitations.map((it) =>
    it.id === id && it.state === "open" ? { ...it, state } : it,
  );
  return { ...record, invitations };
}

/** Each revocation is dated after the last, whatever the clock says, so copies can be merged. */
export function revoked(record: ClusterRecord, nowMs: number): ClusterRecord {
  return {
    name: record.name,
    revokedAtMs: Math.min(Math.max(nowMs, (record.revokedAtMs ?? -Infinity) + 1), TIME_MS_MAX),
    invitations: record.invitations.map((it) =>
      it.state === "open" ? { ...it, state: "withdrawn" } : it,
    ),
    certificates: record.certificates.map((it) => ({ ...it, revoked: true })),
  };
}

/** Throws unless the invitation can certify this node. A node that has made no key yet names none. */
export function checkClaim(
  record: ClusterRecord,
  invitation: Invitation,
  { nodeId, keyId }: { readonly nodeId: number; readonly keyId: string | undefined },
  nowMs: number,
): void {
  if (invitation.state === "used") throw new Denial(`This token has been used. ${NEW_TOKEN}`);
  if (invitation.state === "withdrawn") throw new Denial(`This token was withdrawn. ${NEW_TOKEN}`);
  if (!isOpen(invitation, nowMs)) {
    throw new Denial(`This token has expired, by the arbitrator's clock. ${NEW_TOKEN}`);
  }
  if (record.certificates.some((it) => it.revoked && it.keyId === keyId)) {
    throw new Denial("This key was revoked. Join again with a new one.");
  }
  const given = record.certificates.filter(({ invitationId }) => invitationId === invitation.id);
  const own = given.find((it) => it.nodeId === nodeId);
  if (own && own.keyId === keyId) return;
  if (own) {
    throw new Denial(
      `This token has been used for node ${nodeId} already, with another key. If an earlier run ` +
        `was cut short, run it again on the same node. If not, another cluster has had it. ${NEW_TOKEN}`,
    );
  }
  if (given.length >= (invitation.madeBy === "node" ? 1 : NODES_MAX)) {
    throw new Denial(
      `This token has been used, by node ${given[0]?.nodeId}. Run "castvote invite" on a joined ` +
        "node once for each further node.",
    );
  }
  if (goodCertificates(record).length >= CERTIFICATES_MAX) {
    throw new Denial(
      `This cluster has had ${CERTIFICATES_MAX} certificates, which is the limit. On the ` +
        'arbitrator, run "castvote revoke NAME" and invite it again.',
    );
  }
}

/** In place of the same node's certificate for the same key. The oldest revoked ones make room. */
export function withCertificate(record: ClusterRecord, issued: IssuedCertificate): ClusterRecord {
  const others = record.certificates.filter(
    (it) =>
      it.keyId !== issued.keyId ||
      it.nodeId !== issued.nodeId ||
      it.invitationId !== issued.invitationId,
  );
  // Revoking marks all at once, so the revoked ones come first.
  return { ...record, certificates: [...others, issued].slice(-CERTIFICATES_MAX) };
}

export function renewed(record: ClusterRecord, keyId: string, endsAtMs: number): ClusterRecord {
  const certificates = record.certificates.map((it) =>
    it.keyId === keyId ? { ...it, endsAtMs } : it,
  );
  return { ...record, certificates };
}
