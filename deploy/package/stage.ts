/** Lays out one package's files as dpkg-deb wants them. */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join, relative } from "node:path";
import { gzipSync } from "node:zlib";
import type { Architecture, Package } from "./packages.js";
import { copyRuntime, filesUnder, ROOT } from "./runtime.js";

/** The release of stock whose interface the packages offer to those that depend on it. */
const STOCK_VERSION = "3.0.4";
const MAINTAINER = process.env.DEB_MAINTAINER ?? "castvote <castvote@example.org>";
const COMMON_DEPENDS = [
  "libc6 (>= 2.28)",
  "libgcc-s1",
  "libstdc++6",
  "libnss3-tools",
  "init-system-helpers (>= 1.52)",
];

const source = (path: string): string => fs.readFileSync(join(ROOT, path), "utf8");

export const VERSION: string = JSON.parse(source("package.json")).version;

class Tree {
  constructor(readonly root: string) {}

  write(path: string, content: string | Buffer, mode = 0o644): void {
    fs.writeFileSync(this.prepare(path), content);
    fs.chmodSync(join(this.root, path), mode);
  }

  compress(path: string, content: string): void {
    this.write(`${path}.gz`, gzipSync(content, { level: 9 }));
  }

  link(path: string, target: string): void {
    fs.symlinkSync(relative(dirname(path), target), this.prepare(path));
  }

  private prepare(path: string): string {
    fs.mkdirSync(join(this.root, dirname(path)), { recursive: true });
    return join(this.root, path);
  }
}

function addPrograms(tree: Tree, home: string, { programs, programFolder }: Package): void {
  for (const program of ["castvote", ...programs]) {
    // pcs gives its children no PATH, so the first line names the interpreter in full.
    const script = source(`dist/cli/${program}.js`).replace(/^#!.*/, `#!/${home}/node`);
    tree.write(`${home}/dist/cli/${program}.js`, script, 0o755);
  }
  for (const program of programs) {
    for (const name of [program, `corosync-${program}`]) {
      tree.link(`${programFolder}/${name}`, `${home}/dist/cli/${program}.js`);
    }
  }
}

function addManualPages(tree: Tree, { daemon, programs }: Package): void {
  // Both packages have castvote, so the alternatives system links its page into place.
  tree.compress(`usr/share/man/man1/castvote-${daemon}.1`, source("deploy/man/castvote.1"));
  for (const program of programs) {
    const page = `usr/share/man/man8/corosync-${program}.8`;
    tree.compress(page, source(`deploy/man/corosync-${program}.8`));
    tree.link(`usr/share/man/man8/${program}.8.gz`, `${page}.gz`);
  }
}

function addDocuments(tree: Tree, { daemon }: Package, licences: string[]): void {
  const name = `castvote-${daemon}`;
  const folder = `usr/share/doc/${name}`;
  const copyright = [source("LICENSE"), ...licences].join(`\n${"-".repeat(72)}\nBundled: `);
  tree.write(`${folder}/copyright`, copyright);
  const date = new Date().toUTCString().replace("GMT", "+0000");
  const entry = `  * Release ${VERSION}.\n\n -- ${MAINTAINER}  ${date}\n`;
  tree.compress(`${folder}/changelog`, `${name} (${VERSION}) stable; urgency=medium\n\n${entry}`);
  const copy = (from: string, to: string): void => {
    for (const file of filesUnder(join(ROOT, from))) {
      tree.write(`${to}/${file}`, fs.readFileSync(join(ROOT, from, file)));
    }
  };
  copy("docs", folder);
  // Not under doc, which small hosts leave out, since Prometheus may read the rules in place.
  copy("deploy/prometheus", `usr/share/${name}/prometheus`);
  copy("deploy/grafana", `usr/share/${name}/grafana`);
}

function addControl(tree: Tree, debian: Package, architecture: Architecture): void {
  const { daemon, depends, description } = debian;
  const stock = `corosync-${daemon}`;
  const files = filesUnder(tree.root).filter((file) =>
    fs.lstatSync(join(tree.root, file)).isFile(),
  );
  let sizeKiB = 0;
  const sums = files.map((file) => {
    const content = fs.readFileSync(join(tree.root, file));
    sizeKiB += Math.ceil(content.length / 1024);
    return `${createHash("md5").update(content).digest("hex")}  ${file}\n`;
  });
  tree.write("DEBIAN/md5sums", sums.join(""));

  const fields = {
    Package: `castvote-${daemon}`,
    Version: VERSION,
    Architecture: architecture,
    Maintainer: MAINTAINER,
    "Installed-Size": sizeKiB,
    Depends: [...COMMON_DEPENDS, ...depends].join(", "),
    // Only the mail agent needs these, and it says so.
    Recommends: "ca-certificates, curl",
    Provides: `${stock} (= ${STOCK_VERSION})`,
    Conflicts: stock,
    Replaces: stock,
    Section: "admin",
    Priority: "optional",
    Description: description.join("\n "),
  };
  const lines = Object.entries(fields).map(([field, value]) => `${field}: ${value}\n`);
  tree.write("DEBIAN/control", lines.join(""));

  for (const script of ["preinst", "postinst", "prerm", "postrm"]) {
    const text = source(`deploy/debian/${script}`)
      .replace("#SETUP#\n", () => source(`deploy/debian/${daemon}.setup`))
      .replaceAll("@DAEMON@", daemon);
    tree.write(`DEBIAN/${script}`, text, 0o755);
  }
}

export function stage(root: string, debian: Package, architecture: Architecture): void {
  const { daemon } = debian;
  const tree = new Tree(root);
  const home = `usr/lib/castvote-${daemon}`;
  const licences = copyRuntime(join(root, home), architecture, debian.without);
  for (const folder of debian.emptyFolders) fs.mkdirSync(join(root, folder), { recursive: true });
  execFileSync("chmod", ["-R", "a-x,u=rwX,go=rX", root]);
  fs.chmodSync(join(root, home, "node"), 0o755);
  addPrograms(tree, home, debian);

  const unit = source(`deploy/systemd/corosync-${daemon}.service`);
  tree.write(`lib/systemd/system/corosync-${daemon}.service`, unit);
  tree.write(`usr/share/castvote-${daemon}/unit`, unit);
  tree.write(`usr/share/castvote-${daemon}/alerts/mail`, source("deploy/alerts/mail"), 0o755);
  tree.write(`usr/share/castvote-${daemon}/defaults`, source(`deploy/debian/${daemon}.default`));

  tree.write(
    `usr/share/lintian/overrides/castvote-${daemon}`,
    source("deploy/debian/lintian-overrides"),
  );
  addManualPages(tree, debian);
  addDocuments(tree, debian, licences);
  addControl(tree, debian, architecture);
}
