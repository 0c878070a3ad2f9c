/** `npm run package`: builds the Debian packages and prints their paths. */
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, Option } from "commander";
import { type Architecture, ARCHITECTURES, type Package, PACKAGES } from "./packages.js";
import { stage, VERSION } from "./stage.js";

const ALL = Object.keys(ARCHITECTURES) as Architecture[];

const program = new Command("npm run package --")
  .description("Build the Debian packages castvote-qnetd and castvote-qdevice.")
  .addOption(new Option("--arch <name>", "build for this processor only").choices(ALL))
  .option("--out <folder>", "where the packages go", "build")
  .option("--fast", "compress lightly, for tests")
  .parse();
const { arch, out, fast } = program.opts<{ arch?: Architecture; out: string; fast?: true }>();

function build(debian: Package, architecture: Architecture): string {
  const file = join(out, `castvote-${debian.daemon}_${VERSION}_${architecture}.deb`);
  const root = mkdtempSync(join(tmpdir(), "castvote-stage-"));
  try {
    stage(root, debian, architecture);
    const compression = fast ? ["-Zgzip", "-z1"] : ["-Zxz"];
    execFileSync("dpkg-deb", ["--root-owner-group", ...compression, "--build", root, file]);
    return file;
  } finally {
    rmSync(root, { recursive: true, force: true });
  }
}

try {
  // The builder's own umask must not decide who can read the installed files.
  process.umask(0o022);
  mkdirSync(out, { recursive: true });
  for (const architecture of arch ? [arch] : ALL) {
    for (const debian of PACKAGES) console.log(build(debian, architecture));
  }
} catch (error) {
  program.error(`Cannot build the packages: ${(error as Error).message}`);
}
