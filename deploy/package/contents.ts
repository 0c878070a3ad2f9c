/** The files of a package, which are the same in both formats but for a few places. */
import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { copyrightText, type Licence } from "./licences.js";
import type { Package, Target } from "./packages.js";
import { copyRuntime, filesUnder, ROOT, source } from "./runtime.js";
import type { Tree } from "./tree.js";

export const VERSION: string = JSON.parse(source("package.json")).version;

/** The folders of the checkout that are copied whole. */
export const PACKED_FOLDERS = ["dist", "docs", "deploy/prometheus", "deploy/grafana"];

/** Where a format puts what differs. */
export interface Places {
  /** The private folder, with Node and the programs. */
  home: string;
  unitFolder: string;
  /** Both packages have the program castvote, so each needs a name of its own for that page. */
  castvotePage: string;
  licenceFile: string;
}

export interface BuildOptions {
  outFolder: string;
  /** Compress lightly. */
  fast: boolean;
}

function addPrograms(tree: Tree, described: Package, home: string, node: string): void {
  const { programs, programFolder } = described;
  for (const program of ["castvote", ...programs]) {
    // pcs gives its children no PATH, so the first line names the interpreter in full.
    const script = source(`dist/cli/${program}.js`).replace(/^#!.*/, `#!/${node}`);
    tree.write(`${home}/dist/cli/${program}.js`, script, 0o755);
  }
  for (const program of programs) {
    for (const name of [program, `corosync-${program}`]) {
      tree.link(`${programFolder}/${name}`, `${home}/dist/cli/${program}.js`);
    }
  }
}

function addManualPages(tree: Tree, { programs }: Package, castvotePage: string): void {
  tree.compress(`usr/share/man/man1/${castvotePage}`, source("deploy/man/castvote.1"));
  for (const program of programs) {
    const page = `usr/share/man/man8/corosync-${program}.8`;
    tree.compress(page, source(`deploy/man/corosync-${program}.8`));
    tree.link(`usr/share/man/man8/${program}.8.gz`, `${page}.gz`);
  }
}

function addFolder(tree: Tree, from: string, to: string): void {
  for (const file of filesUnder(join(ROOT, from))) {
    tree.write(`${to}/${file}`, readFileSync(join(ROOT, from, file)));
  }
}

/** Fills an empty tree, and returns the licences of what it bundled. */
export function addContents(
  tree: Tree,
  described: Package,
  target: Target,
  { home, unitFolder, castvotePage, licenceFile }: Places,
): Licence[] {
  const { daemon, storeParent, folders = [], without } = described;
  const licences = copyRuntime(join(tree.root, home), target, without);
  execFileSync("chmod", ["-R", "a-x,u=rwX,go=rX", tree.root]);
  if (target !== "all") chmodSync(join(tree.root, home, "node"), 0o755);
  addPrograms(tree, described, home, target === "all" ? "usr/bin/node" : `${home}/node`);
  if (storeParent) tree.folder(storeParent);
  for (const folder of folders) tree.folder(folder);

  const unit = `corosync-${daemon}.service`;
  const shared = `usr/share/castvote-${daemon}`;
  tree.write(`${unitFolder}/${unit}`, source(`deploy/systemd/${unit}`));
  tree.write(`${shared}/defaults`, source(`deploy/systemd/${daemon}.default`));
  tree.write(`${shared}/alerts/mail`, source("deploy/alerts/mail"), 0o755);
  // Not under doc, which small hosts leave out, since Prometheus may read the rules in place.
  addFolder(tree, "deploy/prometheus", `${shared}/prometheus`);
  addFolder(tree, "deploy/grafana", `${shared}/grafana`);

  addManualPages(tree, described, castvotePage);
  addFolder(tree, "docs", `usr/share/doc/castvote-${daemon}`);
  tree.write(licenceFile, copyrightText(licences));
  return licences;
}

/** A script of `folder` that the package manager runs, with the daemon's own part put in. */
export function installScript(folder: string, name: string, { daemon }: Package): string {
  return source(`${folder}/${name}`)
    .replace("#SETUP#\n", () => source(`${folder}/${daemon}.setup`))
    .replace("#DAEMON-STATE#\n", () => source("deploy/package/daemon-state.sh"))
    .replaceAll("@DAEMON@", daemon);
}
