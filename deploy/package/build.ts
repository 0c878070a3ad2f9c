/** `npm run package`: builds the packages and prints their paths. */
import { spawnSync } from "node:child_process";
import { accessSync, constants, mkdirSync } from "node:fs";
import { resolve } from "node:path";
import { Command, Option } from "commander";
import { PACKED_FOLDERS } from "./contents.js";
import { buildDeb } from "./deb.js";
import { ARCHITECTURES, type Format, PACKAGES, type Target } from "./packages.js";
import { buildRpm } from "./rpm.js";
import { ROOT } from "./runtime.js";

const TARGETS = [...Object.keys(ARCHITECTURES), "all"] as Target[];
const TOOLS: Record<Format, { program: string; install: string }> = {
  deb: { program: "dpkg-deb", install: "the package dpkg" },
  rpm: { program: "rpmbuild", install: "rpm on Debian, or rpm-build on Red Hat and SUSE" },
};
const FORMATS = Object.keys(TOOLS) as Format[];

const program = new Command("npm run package --")
  .description("Build the debs and RPMs of the arbitrator and of the node daemon.")
  .addOption(
    new Option(
      "--arch <name>",
      "build for this processor only; \"all\" is the arbitrator's deb that uses the system's Node",
    ).choices(TARGETS),
  )
  .addOption(new Option("--format <name>", "build in this format only").choices(FORMATS))
  .option("--out <folder>", "where the packages go, counted from the checkout", "build")
  .option("--fast", "compress lightly, for tests")
  .parse();
const asked = program.opts<{ arch?: Target; format?: Format; out: string; fast?: true }>();

/** Leaves out, and says so, a format whose tool is missing. */
function formatsToBuild(): Format[] {
  const possible = asked.arch === "all" ? (["deb"] as const) : FORMATS;
  const wanted = possible.filter((format) => format === (asked.format ?? format));
  if (wanted.length === 0) throw new Error('there is no RPM for "all" processors, only a deb.');
  const formats = wanted.filter((format) => {
    const { program, install } = TOOLS[format];
    if (!spawnSync(program, ["--version"]).error) return true;
    console.error(`No ${format} file is built, since ${program} is missing. Install ${install}.`);
    return false;
  });
  if (formats.length === 0) throw new Error("no tool for them is installed.");
  return formats;
}

function makeOutFolder(): void {
  const folder = resolve(asked.out);
  const packed = PACKED_FOLDERS.find((name) => `${folder}/`.startsWith(`${resolve(ROOT, name)}/`));
  if (packed) throw new Error(`all of ${packed}/ goes into them. Name another folder with --out.`);
  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot write to ${folder} (${code}). Name another with --out.`, { cause });
  }
}

try {
  const formats = formatsToBuild();
  // The builder's own umask must not decide who can read the installed files.
  process.umask(0o022);
  makeOutFolder();
  const options = { outFolder: asked.out, fast: asked.fast ?? false };
  for (const target of asked.arch ? [asked.arch] : TARGETS) {
    for (const described of PACKAGES.filter(({ portable }) => portable || target !== "all")) {
      if (formats.includes("deb")) console.log(buildDeb(described, target, options));
      if (formats.includes("rpm") && target !== "all") {
        console.log(buildRpm(described, target, options));
      }
    }
  }
} catch (error) {
  program.error(`Cannot build the packages: ${(error as Error).message}`);
}
