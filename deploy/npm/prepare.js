// The first half of `prepare`: readies the folder for tsc during `npm install --global`.
//
// To build a git source, npm clones it and runs a second `npm install` in the clone. That one
// inherits --global. So it fetches no compiler, and it puts a link to the clone, which is about to
// be deleted, where the first npm is going to unpack the package.
//
// `bundleDependencies` in package.json belongs to this. npm unpacks a package that bundles anything
// before it starts on its dependencies, which would otherwise be written while the link is there.

import { spawnSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";

const { env } = process;
const isGlobal = env.npm_config_global === "true" || env.npm_config_location === "global";
// `npm install --global .` makes the same link, and means it to stay.
const isTemporaryClone = env._PACOTE_NO_PREPARE_ !== undefined;

function replaceLinkWithFolder() {
  const place = join(env.npm_config_global_prefix, "lib/node_modules", env.npm_package_name);
  const isLink = lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink || realpathSync(place) !== realpathSync(".")) return;
  unlinkSync(place);
  mkdirSync(place);
}

function installCompiler() {
  const here = ["--global=false", "--location=project", `--prefix=${process.cwd()}`];
  const args = [env.npm_execpath, "ci", ...here, "--include=dev", "--ignore-scripts", "--no-audit"];
  process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1;
}

if (isGlobal && isTemporaryClone) replaceLinkWithFolder();
if (isGlobal && !existsSync("node_modules/typescript")) installCompiler();
