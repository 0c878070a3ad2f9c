/**
 * Joins two records of one cluster that have gone separate ways. It reads no clock.
 *
 * Each revocation has a higher `revokedAtMs` than any that its maker knew. So a record with a lower
 * one has missed a revocation, which then applies to all that it holds. An old copy never has the
 * higher one, and cannot shut out a cluster that was invited back.
 */
import { isDeepStrictEqual } from "node:util";
import { CERTIFICATES_MAX, INVITATIONS_KEPT_MAX, revoked } from "./changes.js";
import type { ClusterRecord, Invitation, IssuedCertificate } from "./register.js";

/** The later one wins. A revocation leaves a used one as it is, so that comes last. */
const STATES: readonly Invitation["state"][] = ["open", "withdrawn", "used"];

interface ListRules<Item> {
  readonly idOf: (item: Item) => string;
  readonly join: (first: Item, second: Item) => Item;
  readonly hasEnded: (item: Item) => boolean;
  /** Over this length, the oldest that have ended make room. */
  readonly lengthMax: number;
}

const INVITATIONS: ListRules<Invitation> = {
  idOf: ({ id, secretHash }) => `${id} ${secretHash}`,
  join: (first, second) =>
    STATES.indexOf(second.state) > STATES.indexOf(first.state) ? second : first,
  hasEnded: ({ state }) => state !== "open",
  lengthMax: INVITATIONS_KEPT_MAX,
};

const CERTIFICATES: ListRules<IssuedCertificate> = {
  idOf: ({ keyId, nodeId, invitationId }) => `${keyId} ${nodeId} ${invitationId}`,
  join: (first, second) => ({
    ...first,
    endsAtMs: Math.max(first.endsAtMs, second.endsAtMs),
    revoked: first.revoked || second.revoked,
  }),
  hasEnded: (certificate) => certificate.revoked,
  lengthMax: CERTIFICATES_MAX,
};

function union<Item>(
  first: readonly Item[],
  second: readonly Item[],
  { idOf, join, hasEnded, lengthMax }: ListRules<Item>,
): Item[] {
  const others = new Map(second.map((item) => [idOf(item), item]));
  const known = first.map((item) => join(item, others.get(idOf(item)) ?? item));
  for (const item of first) others.delete(idOf(item));
  const added = [...others.values()];
  const all = [...added.filter(hasEnded), ...known, ...added.filter((item) => !hasEnded(item))];
  let excess = all.length - lengthMax;
  return all.filter((item) => !hasEnded(item) || excess-- <= 0);
}

/** The record as it would be, had it heard all that ends something in the other one. */
function toldOf(record: ClusterRecord, other: ClusterRecord): ClusterRecord {
  const { revokedAtMs, invitations } = other;
  if (revokedAtMs !== null && revokedAtMs > (record.revokedAtMs ?? -Infinity))
    return { ...revoked(record, revokedAtMs), revokedAtMs };
  if (invitations.length < INVITATIONS_KEPT_MAX) return record;
  // A full list forgets invitations that have ended, and none of those may open again.
  const remembered = new Set(invitations.map(({ id }) => id));
  return {
    ...record,
    invitations: record.invitations.map((it) =>
      it.state === "open" && !remembered.has(it.id) ? { ...it, state: "withdrawn" } : it,
    ),
  };
}

/** Gives `first` itself if `second` adds nothing to it. */
export function merged(first: ClusterRecord, second: ClusterRecord): ClusterRecord {
  if (isDeepStrictEqual(first, second)) return first;
  const [one, other] = [toldOf(first, second), toldOf(second, first)];
  const record = {
    ...first,
    revokedAtMs: one.revokedAtMs,
    invitations: union(one.invitations, other.invitations, INVITATIONS),
    certificates: union(one.certificates, other.certificates, CERTIFICATES),
  };
  return isDeepStrictEqual(record, first) ? first : record;
}
