/** The private folder of a package: Node, the compiled programs and their dependencies. */
import { cpSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { download } from "./download.js";
import { type Licence, nodeLicence, packageLicence } from "./licences.js";
import { type Architecture, ARCHITECTURES, NODE_VERSION, type Target } from "./packages.js";

export const ROOT = join(import.meta.dirname, "../..");

/** A text file of this project. */
export const source = (path: string): string => readFileSync(join(ROOT, path), "utf8");

const LOADABLE = /\.([cm]?js|json|node|wasm)$/;
const NEVER_LOADED = /(^|\/)(tests?|docs?|examples?|benchmarks?|vendor|musl_\w+|\.[^/]+)\//;
/** These ship many builds of themselves, of which Node loads one. */
const SPARE_BUILDS = /^node_modules\/(sql\.js\/dist\/(?!sql-wasm\.)|node-forge\/dist\/)/;

interface Locked {
  version: string;
  integrity: string;
  os?: string[];
  cpu?: string[];
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
}

export function nodeFolder(architecture: Architecture): string {
  const { cpu, nodeIntegrity } = ARCHITECTURES[architecture];
  return download(`node-linux-${cpu}`, NODE_VERSION, nodeIntegrity);
}

export function filesUnder(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((file) => statSync(join(folder, file), { throwIfNoEntry: false })?.isFile())
    .sort();
}

/** Maps each dependency's place under node_modules to the folder that has its files. */
function dependencies(target: Target, without: readonly string[]): Map<string, string> {
  const cpu = target === "all" ? target : ARCHITECTURES[target].cpu;
  const lock = JSON.parse(source("package-lock.json"));
  const locked = lock.packages as Record<string, Locked>;
  const found = new Map<string, string>();

  const entryAt = (place: string): Locked => {
    const entry = locked[place];
    if (!entry) throw new Error(`package-lock.json lacks "${place}". Run "npm install".`);
    return entry;
  };
  const placeOf = (name: string, from: string): string => {
    const place = join(from, "node_modules", name);
    if (place in locked) return place;
    if (from === "") throw new Error(`package-lock.json lacks ${name}. Run "npm install".`);
    return placeOf(name, from.slice(0, Math.max(0, from.lastIndexOf("/node_modules/"))));
  };
  const visit = (from: string): void => {
    const wanted = { ...entryAt(from).dependencies, ...entryAt(from).optionalDependencies };
    for (const name of Object.keys(wanted).filter((name) => !without.includes(name))) {
      const place = placeOf(name, from);
      const { version, integrity, os = ["linux"], cpu: cpus = [cpu] } = entryAt(place);
      if (found.has(place) || !os.includes("linux") || !cpus.includes(cpu)) continue;
      const installed = join(ROOT, place);
      found.set(place, existsSync(installed) ? installed : download(name, version, integrity));
      visit(place);
    }
  };
  visit("");
  return found;
}

/** Fills `folder`, and returns the licences of what it bundled. */
export function copyRuntime(folder: string, target: Target, without: readonly string[]): Licence[] {
  const licences: Licence[] = [];
  if (target !== "all") {
    cpSync(join(nodeFolder(target), "bin/node"), join(folder, "node"));
    licences.push(nodeLicence(nodeFolder(target)));
  }
  cpSync(join(ROOT, "package.json"), join(folder, "package.json"));
  for (const file of filesUnder(join(ROOT, "dist")).filter((file) => !file.startsWith("."))) {
    cpSync(join(ROOT, "dist", file), join(folder, "dist", file));
  }

  for (const [place, from] of dependencies(target, without)) {
    const files = filesUnder(from).filter((file) => !file.includes("node_modules/"));
    for (const file of files) {
      const path = join(place, file);
      if (LOADABLE.test(file) && !NEVER_LOADED.test(file) && !SPARE_BUILDS.test(path)) {
        cpSync(join(from, file), join(folder, path));
      }
    }
    licences.push(packageLicence(from, files));
  }
  return licences;
}
