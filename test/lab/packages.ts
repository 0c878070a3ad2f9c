/** The packages, built from this checkout and installed on lab hosts by the real dpkg. */
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import { type Format, NATIVE_ARCHITECTURE, type Target } from "../../deploy/package/packages.js";
import { filesUnder, ROOT } from "../../deploy/package/runtime.js";
import type { Host } from "./host.js";
import { buildRelease, RELEASE_COMMIT, RELEASE_FOLDER } from "./release.js";

export type PackageName = "castvote-qnetd" | "castvote-qdevice";

const DPKG_TIMEOUT_MS = 170_000;

// Builds of older source states go after an hour, when no test can still be using them.
const BUILD_SCRIPT = `
  out=$1; shift
  [ -d "$out" ] && exec touch "$out"
  find "$(dirname "$out")" -mindepth 1 -maxdepth 1 -mmin +60 -exec rm -rf {} +
  "$@" --fast --out "$out.partial" && mv "$out.partial" "$out"`;

// An overlay hides the mounts below it, such as the host's own /etc/corosync, so they move along.
const OVERLAY_SCRIPT = `
  set -e
  [ -d /run/lab/outer-proc ]
  [ -d /run/lab/overlay ] && exit
  for folder in /usr /etc /var; do
    layer=/run/lab/overlay$folder
    mkdir -p $layer/upper $layer/work $layer/merged
    mount -n -t overlay -o lowerdir=$folder,upperdir=$layer/upper,workdir=$layer/work lab $layer/merged
    for inner in $(findmnt -rno TARGET | grep "^$folder/" | sort -u); do
      mount -n --bind $inner $layer/merged\${inner#$folder}
    done
    mount -n --rbind $layer/merged $folder
  done
  # Rebuilding the manual's index takes longer than the rest of an install.
  rm -f /var/lib/man-db/auto-update`;

function sourceState(): string {
  const hash = createHash("sha256").update(readFileSync(join(ROOT, "package-lock.json")));
  for (const folder of ["dist", "deploy"].map((name) => join(ROOT, name))) {
    for (const file of filesUnder(folder).filter((name) => !name.startsWith("."))) {
      hash.update(file).update(readFileSync(join(folder, file)));
    }
  }
  return hash.digest("hex").slice(0, 16);
}

/** Runs a checkout's builder once for each `key`, and returns the paths of the packages by daemon. */
async function buildOnce(key: string, checkout: string, builder: string[]) {
  const cache = join(tmpdir(), "castvote-packages");
  const folder = join(cache, key);
  const run = promisify(execFile);
  await run("mkdir", ["-p", cache]);
  const command = [process.execPath, "--import", "tsx", ...builder];
  await run("flock", [cache, "sh", "-c", BUILD_SCRIPT, "sh", folder, ...command], {
    cwd: checkout,
  });
  const files = readdirSync(folder).map((file) => join(folder, file));
  const fileOf = (daemon: string) => files.find((file) => basename(file).includes(daemon))!;
  return { qnetd: fileOf("qnetd"), qdevice: fileOf("qdevice") };
}

/** Today's packages. They are built once per state of dist/ and deploy/. */
export function builtPackages(format: Format, target: Target = NATIVE_ARCHITECTURE) {
  const builder = ["deploy/package/build.ts", "--format", format, "--arch", target];
  return buildOnce(`${sourceState()}-${format}-${target}`, ROOT, builder);
}

/** The first release's debs, made by its own builder. */
export async function releasedPackages() {
  await buildRelease();
  const builder = ["deploy/debian/build.ts", "--arch", NATIVE_ARCHITECTURE];
  return buildOnce(RELEASE_COMMIT, RELEASE_FOLDER, builder);
}

/** The path of a deb for this machine. */
export async function packageFile(name: PackageName): Promise<string> {
  return (await builtPackages("deb"))[name === "castvote-qnetd" ? "qnetd" : "qdevice"];
}

/** Gives the host its own writable /usr, /etc and /var. Later calls change nothing. */
export async function makeSystemPrivate(host: Host): Promise<void> {
  await host.run(["sh", "-c", OVERLAY_SCRIPT]);
}

/** Runs dpkg on the host's private system, and returns its output. */
export async function dpkg(host: Host, ...args: string[]): Promise<string> {
  await makeSystemPrivate(host);
  return host.run(["dpkg", ...args], { timeoutMs: DPKG_TIMEOUT_MS });
}

/**
 * Installs packages in place of stock's, after which the host's `corosync-*` programs are
 * castvote's. No daemon starts. castvote-qnetd makes a store if the host has none.
 */
export async function installPackages(host: Host, ...names: PackageName[]): Promise<void> {
  await dpkg(host, "--install", ...(await Promise.all(names.map(packageFile))));
}
