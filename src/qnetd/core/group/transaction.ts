/** All that a group asks of etcd: transactions on keys, which are given without the group's prefix. */

/** Holds if the key has just this value. Undefined means that there is no such key. */
export interface Condition {
  readonly key: string;
  readonly value: string | undefined;
}

export type Operation =
  | { readonly kind: "put"; readonly key: string; readonly value: string }
  | { readonly kind: "delete"; readonly key: string }
  | { readonly kind: "get"; readonly key: string }
  /** Every key that starts so, in order. With `after`, only those behind that key. */
  | {
      readonly kind: "list";
      readonly prefix: string;
      readonly limit: number;
      readonly after?: string;
    };

/** One atomic and linearizable step. One that fails or times out may take effect all the same. */
export interface Transaction {
  readonly conditions: readonly Condition[];
  /** Carried out in order if every condition holds, so a `get` sees an earlier `put`. */
  readonly onSuccess: readonly Operation[];
  readonly onFailure: readonly Operation[];
}

export interface Outcome {
  readonly succeeded: boolean;
  /** Counts etcd's writes. It goes back when etcd is restored or wiped. */
  readonly revision: number;
  /** What every `get` and `list` found. */
  readonly entries: ReadonlyMap<string, string>;
}

export interface KeyStore {
  /** Is sent once, and rejects with an error that names the cause if no answer comes in time. */
  transact(transaction: Transaction, waitMs: number): Promise<Outcome>;
}
