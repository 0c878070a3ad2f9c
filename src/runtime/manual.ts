import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** Where a page of the manual is on a node: beside the programs as npm has it, or as packaged. */
export function manualPage(name: string): string {
  const beside = fileURLToPath(new URL(`../../docs/${name}`, import.meta.url));
  return existsSync(beside) ? beside : `/usr/share/doc/castvote-qdevice/${name}`;
}
