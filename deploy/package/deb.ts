/** Makes a Debian package. */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { lstatSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { addContents, type BuildOptions, installScript, VERSION } from "./contents.js";
import { BUNDLED_NODE_NEEDS, type Package, RECOMMENDED, type Target } from "./packages.js";
import { filesUnder, source } from "./runtime.js";
import { type Tree, withTree } from "./tree.js";

/** The release of stock whose interface the packages offer to those that depend on it. */
const STOCK_VERSION = "3.0.4";
/** Above any of stock's, or `apt full-upgrade` would put stock back in place of the empty package. */
const STOCK_NAME_VERSION = "99:1";
const MAINTAINER = process.env.DEB_MAINTAINER ?? "castvote <castvote@example.org>";

function writeControl(tree: Tree, own: Record<string, string | number>): void {
  const fields = { ...own, Maintainer: MAINTAINER, Section: "admin", Priority: "optional" };
  const lines = Object.entries(fields).map(([field, value]) => `${field}: ${value}\n`);
  tree.write("DEBIAN/control", lines.join(""));
}

function pack(tree: Tree, file: string, fast: boolean): void {
  const compression = fast ? ["-Zgzip", "-z1"] : ["-Zxz"];
  execFileSync("dpkg-deb", ["--root-owner-group", ...compression, "--build", tree.root, file]);
}

/** crmsh asks dpkg for stock's name, which a Provides does not answer. This empty package does. */
function addStockName(tree: Tree, { daemon }: Package): void {
  withTree((empty) => {
    writeControl(empty, {
      Package: `corosync-${daemon}`,
      Version: STOCK_NAME_VERSION,
      Architecture: "all",
      Depends: `castvote-${daemon}`,
      Description: `empty package that gives castvote-${daemon} the name that crmsh asks for`,
    });
    pack(empty, join(tree.root, `usr/share/castvote-${daemon}/stock-name.deb`), true);
  });
}

function addDebianFiles(tree: Tree, { daemon }: Package, target: Target): void {
  const name = `castvote-${daemon}`;
  const date = new Date().toUTCString().replace("GMT", "+0000");
  const entry = `  * Release ${VERSION}.\n\n -- ${MAINTAINER}  ${date}\n`;
  const changelog = `${name} (${VERSION}) stable; urgency=medium\n\n${entry}`;
  tree.compress(`usr/share/doc/${name}/changelog`, changelog);
  // postinst may have to put the unit back.
  tree.write(`usr/share/${name}/unit`, source(`deploy/systemd/corosync-${daemon}.service`));
  const overrides = ["lintian-overrides", ...(target === "all" ? [] : ["lintian-overrides-node"])];
  const texts = overrides.map((file) => source(`deploy/debian/${file}`));
  tree.write(`usr/share/lintian/overrides/${name}`, texts.join(""));
}

/** Returns the size of the files that it has summed, in KiB. */
function addChecksums(tree: Tree): number {
  const files = filesUnder(tree.root).filter((file) => lstatSync(join(tree.root, file)).isFile());
  let sizeKiB = 0;
  const sums = files.map((file) => {
    const content = readFileSync(join(tree.root, file));
    sizeKiB += Math.ceil(content.length / 1024);
    return `${createHash("md5").update(content).digest("hex")}  ${file}\n`;
  });
  tree.write("DEBIAN/md5sums", sums.join(""));
  return sizeKiB;
}

function addControl(tree: Tree, described: Package, target: Target): void {
  const { daemon, needs, summary, description } = described;
  const node = target === "all" ? ["nodejs (>= 20)"] : BUNDLED_NODE_NEEDS.map(({ deb }) => deb);
  const depends = [...node, "init-system-helpers (>= 1.52)", ...needs.map(({ deb }) => deb)];
  const stock = `corosync-${daemon} (<< ${STOCK_NAME_VERSION})`;
  writeControl(tree, {
    Package: `castvote-${daemon}`,
    Version: VERSION,
    Architecture: target,
    "Installed-Size": addChecksums(tree),
    Depends: depends.join(", "),
    Recommends: RECOMMENDED.join(", "),
    Provides: `corosync-${daemon} (= ${STOCK_VERSION})`,
    Conflicts: stock,
    Replaces: stock,
    Description: [summary, ...description].join("\n "),
  });
  for (const script of ["preinst", "postinst", "prerm", "postrm"]) {
    tree.write(`DEBIAN/${script}`, installScript("deploy/debian", script, described), 0o755);
  }
}

/** Returns the file's path. */
export function buildDeb(described: Package, target: Target, options: BuildOptions): string {
  const name = `castvote-${described.daemon}`;
  const file = join(options.outFolder, `${name}_${VERSION}_${target}.deb`);
  withTree((tree) => {
    addContents(tree, described, target, {
      home: `usr/lib/${name}`,
      unitFolder: "lib/systemd/system",
      // The alternatives system links it into place.
      castvotePage: `${name}.1`,
      licenceFile: `usr/share/doc/${name}/copyright`,
    });
    addDebianFiles(tree, described, target);
    addStockName(tree, described);
    addControl(tree, described, target);
    pack(tree, file, options.fast);
  });
  return file;
}
