import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";

const CACHE = join(import.meta.dirname, "../../node_modules/.cache/castvote");

/** Returns a folder with the files of an npm package, which may be for another processor. */
export function download(name: string, version: string, integrity: string): string {
  const folder = join(CACHE, createHash("sha256").update(integrity).digest("hex").slice(0, 16));
  if (existsSync(folder)) return folder;

  mkdirSync(CACHE, { recursive: true });
  const scratch = mkdtempSync(join(CACHE, "partial-"));
  try {
    const spec = `${name}@${version}`;
    const printed = execFileSync("npm", ["pack", "--loglevel=error", spec], {
      cwd: scratch,
      encoding: "utf8",
    });
    const archive = join(scratch, printed.trim());
    const found = `sha512-${createHash("sha512").update(readFileSync(archive)).digest("base64")}`;
    if (found !== integrity) {
      throw new Error(`${spec} has the checksum ${found}, not ${integrity}. Check npm's registry.`);
    }
    execFileSync("tar", ["-xzf", archive, "--no-same-owner", "-C", scratch]);
    // Another build may have finished the same download meanwhile.
    if (!existsSync(folder)) renameSync(join(scratch, "package"), folder);
    return folder;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
