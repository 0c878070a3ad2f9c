/** A member's picture of the register in etcd. It says what to ask next, and sends nothing itself. */
import { isDeepStrictEqual } from "node:util";
import type { Operation, Outcome, Transaction } from "../core/group/transaction.js";
import { NAMES_MAX } from "../core/register/changes.js";
import { merged } from "../core/register/merge.js";
import { type ClusterRecord, Register } from "../core/register/register.js";
import {
  formatJournal,
  formatRecord,
  keyOfCluster,
  keysBetween,
  laterVersionIn,
  parseJournal,
  parseRecord,
  REGISTER_KEYS,
  withWrite,
  type Write,
} from "../core/register/shared-format.js";

/** etcd takes 128 operations and 1.5 MB in a request. */
const BATCH_KEYS_MAX = 100;
const BATCH_BYTES_MAX = 512 * 1024;
/** Five times the largest record that the desk makes. */
const RECORD_BYTES_MAX = 1024 * 1024;
const PAGE_KEYS = { min: 2, max: 128 } as const;
/** Each idle look also reads this many records in turn, to find what was edited by hand. */
const AUDITED_KEYS = 4;
const KEYS_MAX = 5 * NAMES_MAX;
/** Records that ended long ago, deleted along with a change. The rest wait for the next. */
const DELETED_MAX = 16;

const get = (key: string): Operation => ({ kind: "get", key });
const GET_HEAD = [get(REGISTER_KEYS.head), get(REGISTER_KEYS.journal)];

function firstOf<T>(items: Iterable<T>, count: number): T[] {
  const taken: T[] = [];
  for (const item of items) if (taken.push(item) >= count) break;
  return taken;
}

export interface Reading {
  readonly transaction: Transaction;
  /** True if the picture is now whole, and as new as the answer. */
  take(outcome: Outcome): boolean;
}

export interface Writing {
  /** It can take effect only once, so it may be sent again. */
  readonly transaction: Transaction;
  /** Whether this or an earlier sending took effect. Undefined if the answer does not tell. */
  take(outcome: Outcome): boolean | undefined;
}

export interface Damage {
  readonly key: string;
  /** To follow a colon. Undefined if the value is just malformed. */
  readonly laterVersion: string | undefined;
}

export class Replica {
  /** What etcd has, merged with what it is owed. All of these go by etcd's key. */
  private readonly records = new Map<string, ClusterRecord>();
  /** This member knows more of these than etcd does. */
  private readonly owed = new Set<string>();
  /** The journal says that these have changed. */
  private readonly stale = new Set<string>();
  private readonly damaged = new Map<string, Damage>();
  /** Undefined until etcd has answered. Its `id` is undefined while nothing was ever written. */
  private head: { readonly id: string | undefined; readonly writes: readonly Write[] } | undefined;
  private scan: { after?: string; readonly unseen: Set<string> } | undefined;
  private audit: Iterator<string, undefined> = this.records.keys();
  private pageKeys: number = PAGE_KEYS.max;
  private built: Register | undefined;

  /** `onRevival` hears of each cluster whose record in etcd lacks a revocation that is known here. */
  constructor(private readonly onRevival: (name: string) => void) {}

  /** The same object for as long as nothing changes. */
  get register(): Register {
    return (this.built ??= new Register([...this.records.values()]));
  }

  get damage(): Damage | undefined {
    return firstOf(this.damaged.values(), 1)[0];
  }

  /** Takes in a record from the member's own file. */
  offer(record: ClusterRecord): void {
    const key = keyOfCluster(record.name);
    const known = this.records.get(key);
    const next = known ? merged(known, record) : record;
    if (next === known) return;
    this.set(key, next);
    this.owed.add(key);
  }

  nextReading(): Reading {
    if (this.head === undefined) {
      return {
        transaction: { conditions: [], onSuccess: GET_HEAD, onFailure: [] },
        take: (outcome) => this.takeHead(outcome),
      };
    }
    return this.scan ? this.nextPage(this.scan) : this.nextLook();
  }

  /** The answer may have been too large. */
  readingFailed(): void {
    this.pageKeys = Math.max(PAGE_KEYS.min, this.pageKeys / 4);
  }

  /** The next batch of what etcd lacks. Only for a picture that is whole. */
  nextDebt(id: string): Writing | undefined {
    if (this.damaged.has(REGISTER_KEYS.journal)) return undefined;
    const batch = new Map<string, ClusterRecord>();
    let bytes = 0;
    for (const key of this.owed) {
      const record = this.records.get(key);
      if (record === undefined || this.damaged.has(key)) continue;
      const size = key.length + Buffer.byteLength(formatRecord(record));
      // Only an edit by hand makes such a one, and it must not hold up the others.
      if (size > RECORD_BYTES_MAX) continue;
      bytes += size;
      if (batch.size > 0 && bytes > BATCH_BYTES_MAX) break;
      if (batch.set(key, record).size >= BATCH_KEYS_MAX) break;
    }
    return batch.size > 0 ? this.writing(id, batch) : undefined;
  }

  /** Writes what differs in `next`, which was made from `register`. */
  change(id: string, next: Register): Writing {
    const [before, after] = [new Set(this.records.values()), new Set(next.records)];
    const changes = new Map<string, ClusterRecord | undefined>();
    for (const [key, record] of this.records)
      if (!after.has(record) && changes.size < DELETED_MAX) changes.set(key, undefined);
    for (const record of after)
      if (!before.has(record)) changes.set(keyOfCluster(record.name), record);
    return this.writing(id, changes);
  }

  private writing(id: string, changes: ReadonlyMap<string, ClusterRecord | undefined>): Writing {
    const baseId = this.head?.id;
    const writes = withWrite(this.head?.writes ?? [], id, [...changes.keys()]);
    const onSuccess: Operation[] = [
      { kind: "put", key: REGISTER_KEYS.head, value: id },
      { kind: "put", key: REGISTER_KEYS.journal, value: formatJournal(writes) },
      ...[...changes].map(([key, record]): Operation =>
        record ? { kind: "put", key, value: formatRecord(record) } : { kind: "delete", key },
      ),
    ];
    const take = ({ succeeded, entries }: Outcome): boolean | undefined => {
      const ids = parseJournal(entries.get(REGISTER_KEYS.journal)).map((write) => write.id);
      // The journal lists every write since the one that this was to follow.
      if (!succeeded && !ids.includes(id))
        return ids.some((it) => it === baseId) ? false : undefined;
      this.head = { id, writes };
      for (const [key, record] of changes) {
        this.set(key, record);
        this.owed.delete(key);
      }
      return true;
    };
    return { transaction: this.ifUnchanged(onSuccess), take };
  }

  private ifUnchanged(onSuccess: readonly Operation[]): Transaction {
    const conditions = [{ key: REGISTER_KEYS.head, value: this.head?.id }];
    return { conditions, onSuccess, onFailure: GET_HEAD };
  }

  private takeHead({ entries }: Outcome): false {
    const [id, journal] = [entries.get(REGISTER_KEYS.head), entries.get(REGISTER_KEYS.journal)];
    const writes = parseJournal(journal);
    const changed = keysBetween(writes, this.head?.id, id);
    this.head = { id, writes };
    this.takeValue(REGISTER_KEYS.journal, journal);
    for (const key of changed ?? [])
      if (key.startsWith(REGISTER_KEYS.clusters)) this.stale.add(key);
    if (changed) return false;
    // This may be another history, so nothing in it replaces what this member knows.
    this.stale.clear();
    this.scan = { unseen: new Set(this.records.keys()) };
    return false;
  }

  /** Pages need no condition: the next look fetches again whatever changed meanwhile. */
  private nextPage(scan: NonNullable<Replica["scan"]>): Reading {
    const { after, unseen } = scan;
    const limit = this.pageKeys;
    const list = { kind: "list", prefix: REGISTER_KEYS.clusters, limit } as const;
    const take = ({ entries }: Outcome): false => {
      for (const [key, text] of entries) {
        unseen.delete(key);
        this.takeValue(key, text);
        scan.after = key;
      }
      if (entries.size >= limit) return false;
      for (const key of unseen) this.takeValue(key, undefined);
      this.scan = undefined;
      return false;
    };
    if (this.records.size + this.damaged.size > KEYS_MAX)
      throw new Error(`its register has over ${KEYS_MAX} keys`);
    const onSuccess = [after === undefined ? list : { ...list, after }];
    return { transaction: { conditions: [], onSuccess, onFailure: [] }, take };
  }

  private nextLook(): Reading {
    const keys = this.stale.size > 0 ? this.stale : this.keysToAudit();
    const asked = firstOf(keys, Math.min(this.pageKeys, BATCH_KEYS_MAX));
    const take = (outcome: Outcome): boolean => {
      if (!outcome.succeeded) return this.takeHead(outcome);
      for (const key of asked) this.takeValue(key, outcome.entries.get(key));
      if (this.stale.size > 0) return false;
      this.pageKeys = PAGE_KEYS.max;
      return true;
    };
    return { transaction: this.ifUnchanged(asked.map(get)), take };
  }

  private keysToAudit(): Iterable<string> {
    if (this.damaged.size > 0) return this.damaged.keys();
    const keys = new Set<string>();
    for (let count = 0; count < AUDITED_KEYS; count++) {
      const { value } = this.audit.next();
      if (value === undefined) this.audit = this.records.keys();
      else keys.add(value);
    }
    return keys;
  }

  private takeValue(key: string, text: string | undefined): void {
    // Only then was the new value made from one that held all that this member knows.
    const isSuccessor = this.stale.delete(key) && !this.owed.has(key) && !this.damaged.has(key);
    const stored = text === undefined ? undefined : parseRecord(key, text);
    const laterVersion = stored || text === undefined ? undefined : laterVersionIn(text);
    const isMalformed = text !== undefined && !stored && key !== REGISTER_KEYS.journal;
    if (isMalformed || laterVersion !== undefined) {
      this.damaged.set(key, { key, laterVersion });
      return;
    }
    this.damaged.delete(key);
    const own = isSuccessor ? undefined : this.records.get(key);
    const next = stored && own ? merged(stored, own) : (stored ?? own);
    if (stored && stored.revokedAtMs !== next?.revokedAtMs) this.onRevival(stored.name);
    this.set(key, next);
    if (next === stored) this.owed.delete(key);
    else this.owed.add(key);
  }

  private set(key: string, record: ClusterRecord | undefined): void {
    if (isDeepStrictEqual(record, this.records.get(key))) return;
    if (record) this.records.set(key, record);
    else this.records.delete(key);
    this.built = undefined;
  }
}
