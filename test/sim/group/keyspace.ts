import type { Outcome, Transaction } from "../../../src/qnetd/core/group/transaction.js";

/** What etcd holds at one moment. Each transaction is one atomic step. */
export class Keyspace {
  constructor(
    readonly values = new Map<string, string>(),
    public revision = 1,
  ) {}

  copy(): Keyspace {
    return new Keyspace(new Map(this.values), this.revision);
  }

  apply({ conditions, onSuccess, onFailure }: Transaction): Outcome {
    const { values } = this;
    const succeeded = conditions.every(({ key, value }) => values.get(key) === value);
    const entries = new Map<string, string>();
    let hasWritten = false;
    for (const operation of succeeded ? onSuccess : onFailure) {
      if (operation.kind === "put") {
        values.set(operation.key, operation.value);
        hasWritten = true;
      } else if (operation.kind === "get") {
        const value = values.get(operation.key);
        if (value !== undefined) entries.set(operation.key, value);
      } else if (operation.kind === "list") {
        const keys = [...values.keys()].filter((key) => key.startsWith(operation.prefix));
        for (const key of keys.sort().slice(0, operation.limit)) entries.set(key, values.get(key)!);
      } else if (values.delete(operation.key)) {
        hasWritten = true;
      }
    }
    if (hasWritten) this.revision++;
    return { succeeded, revision: this.revision, entries };
  }
}
