/** What the arbitrator remembers of joining: invitations, certificates and revocations. */
import { foldName } from "../../../protocol/values.js";

export interface Invitation {
  readonly id: string;
  readonly secretHash: string;
  readonly expiresAtMs: number;
  /** A node's invitation is for one further node, and the arbitrator's for a whole cluster. */
  readonly madeBy: "arbitrator" | "node";
  readonly state: "open" | "used" | "withdrawn";
}

export interface IssuedCertificate {
  readonly keyId: string;
  readonly nodeId: number;
  readonly invitationId: string;
  readonly endsAtMs: number;
  readonly revoked: boolean;
}

export interface ClusterRecord {
  readonly name: string;
  /** When it was last revoked. Never compared with a clock, so that a wrong clock lets nobody in. */
  readonly revokedAtMs: number | null;
  readonly invitations: readonly Invitation[];
  readonly certificates: readonly IssuedCertificate[];
}

export function isOpen({ state, expiresAtMs }: Invitation, nowMs: number): boolean {
  return state === "open" && nowMs < expiresAtMs;
}

export function goodCertificates(record: ClusterRecord): IssuedCertificate[] {
  return record.certificates.filter(({ revoked }) => !revoked);
}

/** Revoked, and not invited back since. */
export function isShutOut(record: ClusterRecord): boolean {
  return record.revokedAtMs !== null && goodCertificates(record).length === 0;
}

/** Whether another cluster must not be given its name. */
export function holdsName(record: ClusterRecord, nowMs: number): boolean {
  const isInvited = record.invitations.some((invitation) => isOpen(invitation, nowMs));
  return isInvited || record.certificates.length > 0 || record.revokedAtMs !== null;
}

/** Never changes, so that a change counts only once it is on disk. */
export class Register {
  static readonly EMPTY = new Register([]);
  private readonly byName: ReadonlyMap<string, ClusterRecord>;

  constructor(records: readonly ClusterRecord[]) {
    this.byName = new Map(records.map((record) => [foldName(record.name), record]));
  }

  get records(): ClusterRecord[] {
    return [...this.byName.values()];
  }

  /** An empty record for a name that it does not have. */
  recordOf(name: string): ClusterRecord {
    const found = this.byName.get(foldName(name));
    return found ?? { name, revokedAtMs: null, invitations: [], certificates: [] };
  }

  /** Whether both hold the very same objects. */
  hasSameRecordsAs(other: Register): boolean {
    if (other === this) return true;
    if (other.byName.size !== this.byName.size) return false;
    return [...this.byName].every(([name, record]) => other.byName.get(name) === record);
  }

  with(record: ClusterRecord): Register {
    return new Register([...this.records, record]);
  }

  /**
   * A name that was ever revoked admits only the keys that were certified here since. That shuts
   * out the certificates of stock's tool too, of which there is no list.
   */
  bars(name: string, keyId: string | undefined, asksForKeys: boolean = true): boolean {
    const record = this.byName.get(foldName(name));
    if (record === undefined || record.revokedAtMs === null) return false;
    return !goodCertificates(record).some((it) => !asksForKeys || it.keyId === keyId);
  }
}
