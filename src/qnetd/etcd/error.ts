/** `refused` will not pass by itself. The others may. */
export type EtcdErrorKind = "unreachable" | "noMajority" | "refused";

/** Its message is whole sentences: the cause, and then what to do. */
export class EtcdError extends Error {
  constructor(
    readonly kind: EtcdErrorKind,
    message: string,
    /** Etcd has certainly not carried the request out. */
    readonly hadNoEffect: boolean = false,
  ) {
    super(message);
  }
}
