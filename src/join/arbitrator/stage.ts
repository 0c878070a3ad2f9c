/**
 * A key and its certificate wait here, beside the store, until every node has its own. Until then
 * the store is untouched, and a run that was cut short finds its key again.
 */
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { privateKeyPem } from "../../pki/contents.js";
import { writeFiles } from "../../pki/files.js";
import { onFile } from "../../runtime/file-error.js";
import { makeFolders } from "../../runtime/folders.js";

export interface Staged {
  readonly invitationId: string;
  readonly key: KeyObject;
  readonly issued?:
    { readonly certificate: X509Certificate; readonly ca: X509Certificate } | undefined;
}

function folderOf(storeDir: string): string {
  return `${resolve(storeDir)}.joining`;
}

/** One that is damaged counts as none, and is replaced. */
export function readStaged(storeDir: string, nodeId: number): Staged | undefined {
  try {
    const text = readFileSync(join(folderOf(storeDir), `node-${nodeId}.json`), "utf8");
    const {
      invitationId = "",
      key = "",
      certificate,
      ca = "",
    } = JSON.parse(text) as Record<string, string>;
    const issued =
      certificate === undefined
        ? undefined
        : { certificate: new X509Certificate(certificate), ca: new X509Certificate(ca) };
    return { invitationId, key: createPrivateKey(key), issued };
  } catch {
    return undefined;
  }
}

export function writeStaged(
  storeDir: string,
  nodeId: number,
  { invitationId, key, issued }: Staged,
): void {
  const data = JSON.stringify({ invitationId, key: privateKeyPem(key), ...issued });
  stageFile(storeDir, `node-${nodeId}.json`, data);
}

/** Only root can read it. Gives its path. */
export function stageFile(storeDir: string, name: string, data: string | Buffer): string {
  const path = join(folderOf(storeDir), name);
  onFile(dirname(path), "write", () => makeFolders(dirname(path), 0o700));
  writeFiles(dirname(path), [{ name: basename(path), data, mode: 0o600 }]);
  return path;
}

/** With no node named, all that is staged goes. */
export function clearStaged(storeDir: string, nodeId?: number): void {
  const folder = folderOf(storeDir);
  rmSync(nodeId === undefined ? folder : join(folder, `node-${nodeId}.json`), {
    recursive: true,
    force: true,
  });
}
