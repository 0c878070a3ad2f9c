/** Debian's packages for another processor, and qemu to run them, on a lab host. */
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import type { Host } from "../lab/index.js";
import { makeSystemPrivate } from "../lab/packages.js";

export interface Foreign {
  /** By Debian's name, and by qemu's. */
  architecture: string;
  emulator: string;
  /** The machine's own, if left out. */
  suite?: string;
  packages: readonly string[];
}

// apt gets a state of its own, so the machine's packages and lists are left alone.
const DOWNLOAD_SCRIPT = `
  folder=$1 architecture=$2 suite=\${3:-$(. /etc/os-release; echo $VERSION_CODENAME)}; shift 3
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
  cd "$folder"; mkdir -p lists/partial archives/partial root; touch status
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >sources
  apt="apt-get -qq -o Dir::State=$folder -o Dir::State::status=$folder/status -o Dir::Cache=$folder
    -o Dir::Etc::SourceList=$folder/sources -o Dir::Etc::SourceParts=/dev/null
    -o APT::Architecture=$architecture -o APT::Architectures=$architecture"
  $apt update
  $apt install --download-only --no-install-recommends --yes "$@"
  for file in archives/*.deb; do dpkg-deb --extract "$file" root; done`;

// Each processor's libraries have a folder of their own, so they lie beside the host's.
const COPY_SCRIPT = `
  cd "$0"
  for path in lib/*-linux-gnu* lib/ld-* usr/lib/*-linux-gnu* usr/lib/ld-* usr/bin/node usr/share/nodejs; do
    [ ! -e $path ] && [ ! -L $path ] || cp -a --remove-destination $path /$(dirname $path)/
  done`;

const BINFMT = "/run/binfmt";

/** After this the hosts can run that processor's programs. A foreign Node replaces /usr/bin/node. */
export async function emulate(hosts: readonly Host[], foreign: Foreign): Promise<void> {
  const { architecture, emulator, suite = "", packages } = foreign;
  const folder = mkdtempSync(join(tmpdir(), "castvote-foreign-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const args = ["-ec", DOWNLOAD_SCRIPT, "sh", folder, architecture, suite, ...packages];
  await promisify(execFile)("sh", args, { maxBuffer: Infinity });
  for (const host of hosts) {
    await makeSystemPrivate(host);
    await host.run(["sh", "-ec", COPY_SCRIPT, join(folder, "root")]);
  }

  // The kernel has one table of emulators for all hosts, so the entry is removed afterwards.
  const name = `castvote-test-${process.pid}`;
  const sh = (script: string) => hosts[0]!.run(["sh", "-ec", script]);
  await sh(`mkdir ${BINFMT}; mount -t binfmt_misc none ${BINFMT}
    sed 's/^:[^:]*:/:${name}:/' /usr/lib/binfmt.d/qemu-${emulator}.conf >${BINFMT}/register`);
  onTestFinished(async () => void (await sh(`echo -1 >${BINFMT}/${name}`)));
}
