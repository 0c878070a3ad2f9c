import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import type { ConfigLimits } from "./rules/limits.js";
import { fileTroubleText } from "../runtime/file-error.js";
import { type Checked, checkConf } from "./check.js";
import { platformOfHost } from "./proxmox.js";
import type { Platform } from "./rules/startup/proxmox.js";

/** Room for thousands of nodes. */
const FILE_BYTES_MAX = 1024 * 1024;

/** Throws when the file cannot be read. */
export async function checkFile(
  file: string,
  limits: ConfigLimits,
  platform: Platform = platformOfHost(),
): Promise<Checked> {
  let bytes: Buffer;
  try {
    bytes = await buffer(createReadStream(file, { end: FILE_BYTES_MAX }));
  } catch (cause) {
    throw new Error(`Cannot read ${file}: ${fileTroubleText(cause, file, "read")}`, { cause });
  }
  if (bytes.length > FILE_BYTES_MAX) {
    throw new Error(`${file} is over ${FILE_BYTES_MAX} bytes. Check that it is a corosync.conf.`);
  }
  return checkConf(bytes, limits, platform);
}
