/** The first release, which every later one must work with. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "../../deploy/package/runtime.js";

export const RELEASE_COMMIT = "88982f4f37624822aa7673e62e0cf15b9d5b415a";
export const RELEASE_FOLDER = join(ROOT, "build", `release-${RELEASE_COMMIT.slice(0, 7)}`);

// With its own lock file, since today's libraries may differ. Installing also compiles it.
const BUILD_SCRIPT = `
  set -euo pipefail
  [ -d "$1" ] && exit
  rm -rf "$1.partial" && mkdir -p "$1.partial"
  git archive "$2" | tar -x -C "$1.partial"
  (cd "$1.partial" && npm ci --include=dev --prefer-offline --no-audit --no-fund)
  mv "$1.partial" "$1"`;

/** Builds it from git's history, unless that has been done. */
export async function buildRelease(): Promise<void> {
  const args = ["-c", BUILD_SCRIPT, "bash", RELEASE_FOLDER, RELEASE_COMMIT];
  await promisify(execFile)("bash", args, { cwd: ROOT });
}
