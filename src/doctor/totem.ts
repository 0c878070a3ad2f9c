/** Whether corosync would start with a file's totem block on this host, and find the others. */
import { stat } from "node:fs/promises";
import { resolve } from "node:path";
import type { CmapSnapshot } from "../corosync-conf/rules/cmap.js";
import { readCrypto } from "../corosync-conf/rules/crypto.js";
import { isMissingFile } from "../pure/errors.js";
import { Break } from "./steps.js";

const DEFAULT_KEY_FILE = "/etc/corosync/authkey";
/** Corosync's working folder. */
const DEFAULT_STATE_DIR = "/var/lib/corosync";
const KEY_FILE_BYTES_MIN = 128;

async function faultOfKeyFile(path: string): Promise<string | undefined> {
  try {
    const found = await stat(path);
    if (found.isDirectory()) return "is a folder";
    if (!found.isFile() || found.size >= KEY_FILE_BYTES_MIN) return undefined;
    return `has only ${found.size} of the ${KEY_FILE_BYTES_MIN} bytes needed`;
  } catch (error) {
    // Corosync runs as root, and may see what this user cannot.
    return isMissingFile(error) ? "does not exist" : undefined;
  }
}

export async function examineKeyFile(cmap: CmapSnapshot): Promise<void> {
  const named = cmap.get("totem.keyfile");
  if (readCrypto(cmap).hash === "none" || (named === undefined && cmap.has("totem.key"))) return;
  const folder = cmap.get("system.state_dir") ?? DEFAULT_STATE_DIR;
  const path = resolve(folder, named ?? DEFAULT_KEY_FILE);
  const fault = await faultOfKeyFile(path);
  if (fault === undefined) return;
  throw new Break(
    "configuration",
    `Corosync will not start: the totem block needs a key, and ${path} ${fault}. Copy it from ` +
      "another node. If none has one, make it with `corosync-keygen`, and give it to every node.",
  );
}

/** What all nodes must agree on to hear each other. */
function wireOf(cmap: CmapSnapshot): string {
  const { cipher, hash } = readCrypto(cmap);
  return `transport ${cmap.get("totem.transport") ?? "knet"}, cipher ${cipher} and hash ${hash}`;
}

/** Why this node would be cut off if it alone restarted with the file, if it would. */
export function whyCutOff(file: CmapSnapshot, running: CmapSnapshot): string | undefined {
  if (wireOf(file) === wireOf(running)) return undefined;
  return (
    `A node that starts with ${wireOf(file)} cannot talk to those that run with ` +
    `${wireOf(running)}. Undo the change, or give it to every node, stop corosync on all of ` +
    "them, and start it again."
  );
}
