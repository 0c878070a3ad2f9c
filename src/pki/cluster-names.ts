// The names that a cluster's certificate may have, and those that a store has signed for.

import { readdir } from "node:fs/promises";
import { sameNameIgnoringCase } from "../protocol/values.js";
import { CA_COMMON_NAME, SERVER_COMMON_NAME } from "./contents.js";

/** Leaves room for "cluster-NAME.crt" and a temporary suffix in a 255-byte file name. */
const CERTIFIED_NAME_BYTES_MAX = 200;

export function checkClusterName(name: string): void {
  const refuse = (reason: string): never => {
    throw new Error(
      `Can't use ${JSON.stringify(name)} as a cluster name: ${reason}. ` +
        "Give the cluster_name from corosync.conf.",
    );
  };
  if (name === "") refuse("it is empty");
  if (/[/\\\p{Cc}]/u.test(name)) refuse("it has a slash, a backslash or a control character");
  if (Buffer.byteLength(name) > CERTIFIED_NAME_BYTES_MAX) {
    refuse(`it is longer than ${CERTIFIED_NAME_BYTES_MAX} bytes`);
  }
  if (
    sameNameIgnoringCase(name, SERVER_COMMON_NAME) ||
    sameNameIgnoringCase(name, CA_COMMON_NAME)
  ) {
    refuse("its certificate would pass for the arbitrator's own");
  }
}

export function signedFileName(clusterName: string): string {
  return `cluster-${clusterName}.crt`;
}

/** By the files that `-s` leaves, with stock's program as with ours. */
export async function signedNames(storeDir: string): Promise<string[]> {
  const files = await readdir(storeDir).catch((): string[] => []);
  return files.flatMap((file) => /^cluster-(.+)\.crt$/.exec(file)?.[1] ?? []);
}

export async function hasSignedFor(storeDir: string, clusterName: string): Promise<boolean> {
  return (await signedNames(storeDir)).some((name) => sameNameIgnoringCase(name, clusterName));
}
