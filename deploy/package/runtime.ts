/** The private folder of a package: Node, the compiled programs and their dependencies. */
import { cpSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { download } from "./download.js";
import { type Architecture, ARCHITECTURES, NODE_VERSION } from "./packages.js";

export const ROOT = join(import.meta.dirname, "../..");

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
function dependencies(cpu: string, without: readonly string[]): Map<string, string> {
  const lock = JSON.parse(readFileSync(join(ROOT, "package-lock.json"), "utf8"));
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

/** Fills `target`, and returns the licences of what it bundled. */
export function copyRuntime(
  target: string,
  architecture: Architecture,
  without: readonly string[],
): string[] {
  const node = nodeFolder(architecture);
  cpSync(join(node, "bin/node"), join(target, "node"));
  cpSync(join(ROOT, "package.json"), join(target, "package.json"));
  for (const file of filesUnder(join(ROOT, "dist")).filter((file) => !file.startsWith("."))) {
    cpSync(join(ROOT, "dist", file), join(target, "dist", file));
  }

  const licences = [`node\n\n${readFileSync(join(node, "LICENSE"), "utf8")}`];
  for (const [place, source] of dependencies(ARCHITECTURES[architecture].cpu, without)) {
    for (const file of filesUnder(source).filter((file) => !file.includes("node_modules/"))) {
      const path = join(place, file);
      if (/^licen[cs]e/i.test(file)) {
        licences.push(`${place}\n\n${readFileSync(join(source, file), "utf8")}`);
      } else if (LOADABLE.test(file) && !NEVER_LOADED.test(file) && !SPARE_BUILDS.test(path)) {
        cpSync(join(source, file), join(target, path));
      }
    }
  }
  return licences;
}
