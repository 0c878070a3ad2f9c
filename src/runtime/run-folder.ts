import { chmodSync, mkdirSync } from "node:fs";
import { dirname } from "node:path";

/** The service manager normally makes this folder; in a container nothing does. */
export function makeRunFolderFor(file: string): void {
  const folder = dirname(file);
  if (mkdirSync(folder, { recursive: true }) !== undefined) chmodSync(folder, 0o770);
}
