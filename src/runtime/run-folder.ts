import { mkdirSync } from "node:fs";
import { dirname } from "node:path";

/** The service manager normally makes this folder; in a container nothing does. */
export function makeRunFolderFor(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o770 });
}
