// What is wrong with a file, in our words. Those of OpenSSL, SQLite and node-forge help nobody.

/** Its message ends the sentence "Can't use FILE: ". */
export class Flaw extends Error {}

export function flawOf(error: unknown): string {
  return error instanceof Flaw
    ? error.message
    : "it cannot be decoded, so a part of it was lost or changed";
}

/** A file of a store that only a backup, or a new store, can make good. */
export class Damage extends Error {}

export function damaged(name: string, cause: unknown): Damage {
  return new Damage(`${name} is damaged: ${flawOf(cause)}. Restore it from a backup.`, { cause });
}
